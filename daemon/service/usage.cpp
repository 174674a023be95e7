// SPDX-License-Identifier: GPL-2.0-only
#include "service/usage.hpp"

#include <fmt/core.h>

#include <array>

#include "io/arithmetic.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::service {
namespace {

uint64_t bytes_at(int directory, const std::string& name) {
    const auto status = stat_at(directory, name);
    return status ? static_cast<uint64_t>(status->st_blocks) * S_BLKSIZE : 0;
}

// The catalog, the logs, and the store if it is there. Kept files are counted by history, and may
// be too many to look at.
uint64_t state_bytes(Parts& parts) {
    const int state = parts.state.descriptor();
    uint64_t bytes = 0;
    for (const DirectoryEntry& entry : list_directory(state)) {
        bytes += bytes_at(state, entry.name);
    }
    const int spool = parts.keeper.history().spool_directory();
    for (const DirectoryEntry& entry :
         spool < 0 ? std::vector<DirectoryEntry>() : list_directory(spool)) {
        bytes += entry.name.starts_with(QUFS_SPOOL_LOG_PREFIX) ? bytes_at(spool, entry.name) : 0;
    }
    return bytes;
}

std::string advice_on_snapshots(const Call& call) {
    history::History& history = call.parts.keeper.history();
    const std::vector<history::Snapshot> snapshots = history.snapshots();
    if (!call.is_admin() || snapshots.empty()) {
        return "ask an administrator to delete a snapshot";
    }
    // If none holds anything alone, what they share goes with the oldest few.
    std::string name = snapshots.front().name;
    uint64_t most_bytes = 0;
    for (const history::Snapshot& snapshot : snapshots) {
        if (const uint64_t bytes = history.exclusive_bytes(snapshot); bytes > most_bytes) {
            most_bytes = bytes;
            name = snapshot.name;
        }
    }
    const std::string gain = most_bytes > 0
                                 ? fmt::format("which alone holds {} MiB", most_bytes >> 20U)
                                 : "and then the next oldest";
    if (name.starts_with(kBaseNamePrefix)) {
        return fmt::format("delete clone {} of \"qufs clones list\", {}",
                           name.substr(kBaseNamePrefix.size()), gain);
    }
    return fmt::format("delete the snapshot {}, {}: see \"qufs snapshot delete\"", quote(name),
                       gain);
}

}  // namespace

Json report_usage(const Call& call, Json& problems) {
    constexpr std::array kPaces{"idle", "gathering", "busy", "urgent"};
    Parts& parts = call.parts;
    const Reclaimer::Backlog backlog = parts.reclaimer.backlog();
    const bool has_history = parts.keeper.is_open();
    const history::Status status =
        has_history ? parts.keeper.history().status() : history::Status();
    const bool is_inside = parts.options.history.store.empty();

    const uint64_t in_state = has_history ? state_bytes(parts) : 0;
    const uint64_t stored =
        minus(in_state, status.parity_bytes) + (is_inside ? 0 : status.store_bytes);
    const uint64_t seal_bytes = parts.guardian.status().seal_bytes;
    const uint64_t pending_in_store =
        std::min(status.pending_bytes, minus(stored, status.held_bytes));
    const uint64_t snapshot_bytes = status.held_bytes + status.kept_bytes;
    const uint64_t removed_bytes = backlog.bytes + status.removed_bytes;
    const uint64_t cache_bytes = parts.reclaimer.cache_bytes();
    const FileSystemSpace space =
        parts.remote ? FileSystemSpace() : space_of(parts.options.lower.get());

    if (parts.reclaimer.is_short() && backlog.is_empty() && snapshot_bytes >= space.free_bytes &&
        snapshot_bytes > 0) {
        problems.push(problem(
            fmt::format(
                "the lower is nearly full, and snapshots hold {} MiB of it, so writes may fail",
                snapshot_bytes >> 20U),
            advice_on_snapshots(call)));
    }
    return Json::object(
        {{"live_bytes",
          parts.remote ? Json()
                       : Json(minus(space.used_bytes, in_state + status.kept_bytes + removed_bytes +
                                                          cache_bytes + seal_bytes))},
         {"history_bytes", minus(stored, status.held_bytes + pending_in_store)},
         {"snapshot_bytes", snapshot_bytes},
         {"parity_bytes", seal_bytes + status.parity_bytes},
         {"cache_bytes", cache_bytes},
         {"pending_bytes", removed_bytes + pending_in_store},
         {"pending_files", backlog.files},
         {"pace",
          backlog.is_empty() ? Json() : Json(kPaces.at(static_cast<size_t>(backlog.pace)))}});
}

}  // namespace qufs::service
