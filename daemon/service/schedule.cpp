// SPDX-License-Identifier: GPL-2.0-only
#include "service/schedule.hpp"

#include <fmt/chrono.h>
#include <qufs/names.h>

#include <algorithm>
#include <map>

#include "io/error.hpp"
#include "io/text.hpp"
#include "io/time.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

constexpr size_t kNameBytesMax = 128;

std::tm local_time(int64_t time_ns) {
    const time_t seconds = time_ns / kNanosecondsPerSecond;
    std::tm local{};
    ::tzset();
    ::localtime_r(&seconds, &local);
    return local;
}

// An hour that the clock shows twice is two periods, and a day that has it is one.
int64_t period_of(const Schedule& schedule, int64_t time_ns) {
    constexpr int64_t kFirstMonday = int64_t{4} * 24 * 3600;
    const std::tm local = local_time(time_ns);
    if (schedule.period == 0s) {
        return int64_t{local.tm_year} * 12 + local.tm_mon;
    }
    const int64_t offset = schedule.period <= 1h ? local.tm_gmtoff % 3600 : local.tm_gmtoff;
    return (time_ns / kNanosecondsPerSecond + offset - kFirstMonday) / schedule.period.count();
}

}  // namespace

std::optional<std::chrono::seconds> named_period(std::string_view name) {
    static const std::map<std::string_view, std::chrono::seconds> periods{
        {"hourly", 1h}, {"nightly", 24h}, {"daily", 24h}, {"weekly", 7 * 24h}, {"monthly", 0s}};
    const auto found = periods.find(name);
    return found == periods.end() ? std::nullopt : std::optional(found->second);
}

std::optional<std::string> due_snapshot(const Schedule& schedule,
                                        std::span<const history::Snapshot> snapshots,
                                        int64_t now_ns) {
    const auto latest =
        std::find_if(snapshots.rbegin(), snapshots.rend(),
                     [&](const auto& snapshot) { return snapshot.schedule == schedule.name; });
    if (latest != snapshots.rend() &&
        period_of(schedule, latest->time_ns) == period_of(schedule, now_ns)) {
        return std::nullopt;
    }
    return dated_name(schedule.name, snapshots, now_ns);
}

std::vector<std::string> expired_snapshots(const Schedule& schedule,
                                           std::span<const history::Snapshot> snapshots) {
    std::vector<std::string> names;
    for (const history::Snapshot& snapshot : snapshots) {
        if (snapshot.schedule == schedule.name) {
            names.push_back(snapshot.name);
        }
    }
    names.resize(names.size() - std::min(names.size(), schedule.count));
    return names;
}

void check_snapshot_name(std::string_view name) {
    if (name.empty() || name.size() > kNameBytesMax || printable(name) != name ||
        trim(name) != name || name.starts_with('-') || name.find('/') != std::string_view::npos ||
        name.find(QUFS_SUFFIX) != std::string_view::npos) {
        throw Error(
            EINVAL,
            fmt::format("bad snapshot name {}; valid: up to {} bytes of printable text with "
                        "no \"/\" or \"" QUFS_SUFFIX
                        "\", no \"-\" at the start, and no space at either end",
                        quote(name.substr(0, 2 * kNameBytesMax)), kNameBytesMax));
    }
}

std::string dated_name(std::string_view prefix, std::span<const history::Snapshot> snapshots,
                       int64_t time_ns) {
    const std::string stem = fmt::format("{}{}{:%Y-%m-%dT%H%M%S}", prefix,
                                         prefix.empty() ? "" : "-", local_time(time_ns));
    std::string name = stem;
    for (int number = 2; std::ranges::count(snapshots, name, &history::Snapshot::name) != 0;
         ++number) {
        name = fmt::format("{}-{}", stem, number);
    }
    return name;
}

}  // namespace qufs::service
