// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "cli/stats/metrics.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

std::string label_of(std::string_view mount) {
    std::string label = "mount=\"";
    for (const char character : printable(mount)) {
        label.append(character == '"' || character == '\\' ? 1 : 0, '\\').push_back(character);
    }
    return label + '"';
}

std::string heading(std::string_view name, std::string_view type, std::string_view help) {
    return fmt::format("# HELP {0} {1}.\n# TYPE {0} {2}\n", name, help, type);
}

std::string histogram_of(std::string_view name, const std::string& labels,
                         const qufs_latency& latency) {
    std::string text;
    uint64_t count = 0;
    for (size_t bucket = 0; bucket < QUFS_LATENCY_BUCKETS; ++bucket) {
        count += latency.buckets[bucket];
        const std::string limit =
            bucket + 1 == QUFS_LATENCY_BUCKETS
                ? "+Inf"
                : fmt::format("{:.6f}", static_cast<double>(bucket_limit_us(bucket)) / 1e6);
        text += fmt::format("{}_bucket{{{},le=\"{}\"}} {}\n", name, labels, limit, count);
    }
    return text + fmt::format("{0}_sum{{{1}}} {2:.9f}\n{0}_count{{{1}}} {3}\n", name, labels,
                              static_cast<double>(latency.total_ns) / 1e9, count);
}

}  // namespace

std::string exposition_of(const Reading& reading) {
    const std::string mount = label_of(reading.mount);
    std::string text;
    for (const auto& [metric, value] : reading.values) {
        const bool is_counter = metric.kind == Metric::Kind::counter;
        const std::string name = fmt::format("qufs_{}{}", metric.name, is_counter ? "_total" : "");
        text += heading(name, is_counter ? "counter" : "gauge", metric.help) +
                fmt::format("{}{{{}}} {}\n", name, mount, value);
    }
    constexpr std::string_view kLatency = "qufs_upcall_duration_seconds";
    text += heading(kLatency, "histogram", "How long callers waited for the daemon");
    for (const qufs_latency& latency : reading.latencies) {
        text += histogram_of(kLatency, fmt::format("{},type=\"{}\"", mount, request_name(latency)),
                             latency);
    }
    return text;
}

}  // namespace qufs::cli
