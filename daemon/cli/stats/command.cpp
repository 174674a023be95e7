// SPDX-License-Identifier: GPL-2.0-only
// qufs stats: two readings, and what changed between them.
#include <fmt/core.h>

#include <numeric>
#include <thread>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "cli/stats/metrics.hpp"

namespace qufs::cli {
namespace {

constexpr uint64_t kSecondsMax = 86'400;

// The limit of the bucket that this share of the waits reaches. Null for the last, which has none.
Json quantile_us(const qufs_latency& latency, uint64_t count, uint64_t percent) {
    uint64_t seen = 0;
    for (size_t bucket = 0; bucket + 1 < QUFS_LATENCY_BUCKETS; ++bucket) {
        seen += latency.buckets[bucket];
        if (seen * 100 >= count * percent) {
            return bucket_limit_us(bucket);
        }
    }
    return {};
}

Json upcalls_of(const Reading& reading) {
    Json upcalls = Json::object();
    for (const qufs_latency& latency : reading.latencies) {
        const uint64_t count =
            std::accumulate(std::begin(latency.buckets), std::end(latency.buckets), uint64_t{0});
        if (count > 0) {
            upcalls.set(std::string(request_name(latency)),
                        Json::object({{"count", count},
                                      {"mean_us", latency.total_ns / count / 1000},
                                      {"p50_us", quantile_us(latency, count, 50)},
                                      {"p99_us", quantile_us(latency, count, 99)}}));
        }
    }
    return upcalls;
}

// A counter that went down belongs to a new daemon.
Json change_of(const Metric& metric, int64_t value, const Reading& before) {
    for (const auto& [earlier, was] : before.values) {
        if (earlier.name == metric.name && (metric.kind == Metric::Kind::gauge || value >= was)) {
            return value - was;
        }
    }
    return {};
}

std::string milliseconds(const Json& microseconds) {
    return microseconds.is_null()
               ? "longer"
               : fmt::format("{:.3f}", static_cast<double>(microseconds.integer()) / 1000);
}

std::string rate_of(bool is_size, const Json& change, int64_t interval_ns) {
    if (change.is_null() || change.integer() == 0) {
        return "";
    }
    const double rate =
        static_cast<double>(change.integer()) * 1e9 / static_cast<double>(interval_ns);
    return is_size ? (rate < 0 ? "-" : "+") + size_of(static_cast<int64_t>(std::abs(rate)))
                   : fmt::format("{:+.1f}", rate);
}

}  // namespace

Json stats(const Invocation& invocation) {
    refuse_together(invocation, {"--prometheus", "--json"});
    refuse_together(invocation, {"--prometheus", "--seconds"});
    const std::chrono::seconds interval(
        positive_option(invocation, "--seconds", kSecondsMax).value_or(1));
    const Reading before = read_metrics(invocation);
    if (invocation.has("--prometheus")) {
        return Json::object({{"text", exposition_of(before)}});
    }
    const auto start = std::chrono::steady_clock::now();
    std::this_thread::sleep_for(interval);
    const Reading after = read_metrics(invocation);
    const std::chrono::nanoseconds elapsed = std::chrono::steady_clock::now() - start;

    Json metrics = Json::object();
    for (const auto& [metric, value] : after.values) {
        metrics.set(std::string(metric.name),
                    Json::object({{"value", value}, {"change", change_of(metric, value, before)}}));
    }
    return Json::object({{"mount", after.mount},
                         {"interval_ns", elapsed.count()},
                         {"metrics", metrics},
                         {"upcalls", upcalls_of(after)}});
}

std::string render_stats(const Json& result) {
    if (result.has("text")) {
        return result["text"].string();
    }
    std::vector<Row> metrics{{"metric", "now", "a second"}};
    for (const auto& [name, metric] : result["metrics"].members()) {
        const bool is_size = name.ends_with("_bytes");
        metrics.push_back(
            {name, is_size ? size_of(metric["value"]) : std::to_string(metric["value"].integer()),
             rate_of(is_size, metric["change"], result["interval_ns"].integer())});
    }
    std::vector<Row> upcalls{{"upcall", "count", "mean ms", "half within", "99% within"}};
    for (const auto& [name, upcall] : result["upcalls"].members()) {
        upcalls.push_back({name, std::to_string(upcall["count"].integer()),
                           milliseconds(upcall["mean_us"]), milliseconds(upcall["p50_us"]),
                           milliseconds(upcall["p99_us"])});
    }
    return columns(metrics) + '\n' + columns(upcalls);
}

}  // namespace qufs::cli
