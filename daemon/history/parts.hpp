// SPDX-License-Identifier: GPL-2.0-only
// What a History stands on. Tests put a simulated disk and a model of the lower here.
#pragma once

#include "history/catalog/ledgers.hpp"
#include "history/content/live_tree.hpp"
#include "history/history.hpp"
#include "iron/guarded_disk.hpp"

namespace qufs::history {

inline constexpr const char* kParityName = "parity";
inline constexpr uint64_t kUnlimitedBytes = uint64_t{1} << 62;

struct Parts {
    int state = -1;  // the directory of the catalog; borrowed
    Fd spool;
    std::shared_ptr<Disk> disk;
    std::shared_ptr<iron::GuardedDisk> guard;  // the same disk, if it has been guarded
    std::string store_path;                    // as Location::store
    DiskGuard guard_file;                      // for the catalog and the spool
    Ledgers ledgers;  // if they are only read, those that are missing are null
    std::shared_ptr<LiveTree> tree;
    // Of the file system that holds a sparse store. Empty if there is no such limit.
    std::function<uint64_t()> free_bytes;
};

// Whether there is a catalog or a store, or one is named.
[[nodiscard]] bool has_history(const Location& location);
[[nodiscard]] Parts open_parts(const Location& location, Access access);

// Puts the store, the ledgers, the catalog and the spool under the handler. The parity's file may
// be null.
void guard_disks(Parts& parts, const std::shared_ptr<iron::Handler>& handler, Access access,
                 std::shared_ptr<Disk> parity);
// Makes or removes that file.
void set_parity(const Parts& parts, bool is_wanted);

// Makes this the store that open_parts() finds when it is given none.
void remember_store(const Parts& parts);
// Empty if it is in the state directory.
[[nodiscard]] std::string remembered_store(int state);

[[nodiscard]] CheckReport check(Parts parts, bool repair, Logger& log);

}  // namespace qufs::history
