// SPDX-License-Identifier: GPL-2.0-only
#include "cli/stats/metrics.hpp"

#include <qufs/reclaim.h>
#include <qufs/seal.h>
#include <qufs/served.h>

#include <array>

#include "cli/base/client.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"

namespace qufs::cli {
namespace {

using enum Metric::Kind;

// clang-format off
constexpr auto kMetrics = std::to_array<Metric>({
    {"healthy", gauge, "Whether status finds no problem", "healthy"},
    {"daemon_up", gauge, "Whether the daemon answers", "module.daemon_up"},
    {"upcalls", counter, "Requests to the daemon, besides commands", "counters.upcalls"},
    {"upcall_failures", counter, "Of those, the ones that got no reply", "counters.upcall_failures"},
    {"cached_answers", gauge, "Policies' answers that the module holds", "counters.cached_answers"},
    {"spooled_bytes", counter, "Records and old contents that were captured", "module.spooled_bytes"},
    {"spool_backlog_bytes", gauge, "Of those, the ones that wait for the daemon", "module.spool_backlog_bytes"},
    {"spool_losses", counter, "Times that a change could not be recorded", "module.spool_losses"},
    {"held_files", gauge, "Removed files that wait to be freed", "module.held_files"},
    {"held_bytes", gauge, "Their size", "module.held_bytes"},
    {"versions", gauge, "Versions in history", "history.versions"},
    {"lost_versions", gauge, "Of those, the ones whose bytes are lost", "history.lost_versions"},
    {"snapshots", gauge, "Snapshots", "history.snapshots"},
    {"size_bytes", gauge, "The size of the lower file system", "space.total_bytes"},
    {"free_bytes", gauge, "What is free of it", "space.free_bytes"},
    {"live_bytes", gauge, "Space that live files use", "usage.live_bytes"},
    {"history_bytes", gauge, "Space that history uses", "usage.history_bytes"},
    {"snapshot_bytes", gauge, "Space that snapshots hold", "usage.snapshot_bytes"},
    {"parity_bytes", gauge, "Space that seals and parity use", "usage.parity_bytes"},
    {"pending_bytes", gauge, "Space that is being freed", "usage.pending_bytes"},
    {"cache_bytes", gauge, "The size of the cache", "cache.bytes"},
    {"cache_hits", counter, "Uses of a cached file", "cache.hits"},
    {"cache_evictions", counter, "Files that were evicted from the cache", "cache.evictions"},
    {"generations", counter, "Files that policies generated", "policies.generations"},
    {"policy_failures", counter, "Failures of policies", "policies.failures"},
    {"seals", gauge, "Sealed files", "integrity.seals"},
    {"seals_waiting", gauge, "Changes that wait to be sealed", "integrity.waiting"},
    {"faults_retried", counter, "Disk faults that passed on a retry", "integrity.counts.retried"},
    {"faults_rebuilt", counter, "Blocks that were rebuilt in memory only", "integrity.counts.rebuilt"},
    {"faults_repaired", counter, "Blocks that were repaired in place", "integrity.counts.repaired"},
    {"faults_remapped", counter, "Blocks that were written elsewhere", "integrity.counts.remapped"},
    {"faults_propagated", counter, "Disk faults that were not overcome", "integrity.counts.propagated"},
    {"faults_stopped", counter, "Disk faults that stopped all writes to a file of qufs's", "integrity.counts.stopped"},
    {"scrub_bad_blocks", gauge, "Blocks that the last scrub could not repair", "integrity.scrub.bad_blocks"},
});
// clang-format on

std::optional<int64_t> value_at(const Json& document, std::string_view place) {
    const Json* value = &document;
    for (const std::string_view member : split(place, ".")) {
        if (value->is_null() || !value->has(member)) {
            return std::nullopt;
        }
        value = &(*value)[member];
    }
    if (value->type() == Json::Type::boolean) {
        return value->boolean() ? 1 : 0;
    }
    return value->is_null() ? std::nullopt : std::optional(value->integer());
}

}  // namespace

Reading read_metrics(const Invocation& invocation) {
    kernel::MountStats module = kernel::query_stats(Client::for_mount(invocation).directory());
    Json document = status(invocation);
    document.set("module",
                 Json::object({{"daemon_up", document["daemon"]["state"].string() == "running"},
                               {"spooled_bytes", module.spooled_bytes},
                               {"spool_backlog_bytes", module.spool_backlog_bytes},
                               {"spool_losses", module.spool_losses},
                               {"held_files", module.held_files},
                               {"held_bytes", module.held_bytes}}));
    Reading reading{document["mount"].string(), {}, std::move(module.latencies)};
    for (const Metric& metric : kMetrics) {
        if (const auto value = value_at(document, metric.place)) {
            reading.values.emplace_back(metric, *value);
        }
    }
    return reading;
}

std::string_view request_name(const qufs_latency& latency) {
    constexpr auto kNames = std::to_array<std::pair<uint32_t, std::string_view>>(
        {{QUFS_REQUEST_RESOLVE, "resolve"},
         {QUFS_REQUEST_EDIT, "edit"},
         {QUFS_REQUEST_MOVE, "move"},
         {QUFS_REQUEST_MOVED, "moved"},
         {QUFS_REQUEST_COMMAND, "command"},
         {QUFS_REQUEST_MERGE, "merge"},
         {QUFS_REQUEST_SERVED_LOOKUP, "lookup"},
         {QUFS_REQUEST_SERVED_LIST, "list"},
         {QUFS_REQUEST_SERVED_READ, "read"},
         {QUFS_REQUEST_RELIEF, "relief"},
         {QUFS_REQUEST_REPAIR, "repair"}});
    for (const auto& [type, name] : kNames) {
        if (type == latency.request_type) {
            return name;
        }
    }
    return "other";
}

}  // namespace qufs::cli
