// SPDX-License-Identifier: GPL-2.0-only
// One reading of a mount's numbers, from the module and, if it answers, the daemon.
#pragma once

#include <qufs/netlink.h>

#include "cli/base/command.hpp"

namespace qufs::cli {

struct Metric {
    enum class Kind { counter, gauge };

    std::string_view name;  // a unit comes last
    Kind kind;
    std::string_view help;
    std::string_view place;  // "a.b": a member of status, or of the module's numbers under "module"
};

struct Reading {
    std::string mount;
    std::vector<std::pair<Metric, int64_t>> values;  // those that this mount has
    std::vector<qufs_latency> latencies;
};

[[nodiscard]] Reading read_metrics(const Invocation& invocation);

[[nodiscard]] std::string_view request_name(const qufs_latency& latency);
// The last bucket has no limit.
[[nodiscard]] constexpr uint64_t bucket_limit_us(size_t bucket) {
    return uint64_t{1} << (bucket + QUFS_LATENCY_FIRST_SHIFT);
}

// Prometheus's text format.
[[nodiscard]] std::string exposition_of(const Reading& reading);

}  // namespace qufs::cli
