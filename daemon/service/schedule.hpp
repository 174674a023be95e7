// SPDX-License-Identifier: GPL-2.0-only
// Snapshots that are made by the clock. A schedule makes one in each period in which the daemon
// runs, and keeps its latest few. Periods are counted in local time.
#pragma once

#include <chrono>
#include <span>

#include "history/model/reports.hpp"

namespace qufs::service {

struct Schedule {
    std::string name;             // "hourly", or a length of time such as "15m"
    std::chrono::seconds period;  // 0 for a month
    size_t count = 0;
};

// The length of "hourly", "nightly", "daily", "weekly" or "monthly".
[[nodiscard]] std::optional<std::chrono::seconds> named_period(std::string_view name);

// The name of the snapshot that is due, if one is. The snapshots are oldest first.
[[nodiscard]] std::optional<std::string> due_snapshot(const Schedule& schedule,
                                                      std::span<const history::Snapshot> snapshots,
                                                      int64_t now_ns);
[[nodiscard]] std::vector<std::string> expired_snapshots(
    const Schedule& schedule, std::span<const history::Snapshot> snapshots);

// Throws EINVAL, saying what is valid.
void check_snapshot_name(std::string_view name);
// "PREFIX-2026-12-21T093005", in local time, with a number after it if that is taken.
[[nodiscard]] std::string dated_name(std::string_view prefix,
                                     std::span<const history::Snapshot> snapshots, int64_t time_ns);

}  // namespace qufs::service
