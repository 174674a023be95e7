// SPDX-License-Identifier: GPL-2.0-only
// What a History is opened with.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "history/model/reports.hpp"
#include "io/disk.hpp"
#include "io/fd.hpp"
#include "qufs/spool.h"

namespace qufs::iron {
class Handler;
}

namespace qufs::history {

struct Settings {
    // Every version is kept for this long, and then one from each interval twice as long as the
    // last.
    std::chrono::seconds keep_all = std::chrono::hours(24);
    // Of the store; the oldest versions make room. 0 is a tenth of the lower (at least 1 GiB, or
    // half of a smaller one), or most of a device. History also gives way when the lower is nearly
    // full.
    uint64_t budget_bytes = 0;
    uint64_t borrow_bytes = uint64_t{64} << 20;  // larger files borrow blocks from the live file
    size_t step_entries = 4096;                  // the counts that one step of freeing changes
    bool batches = true;                         // frees go through the logs, sorted
};

// What history leaves free of a file system that it shares.
[[nodiscard]] constexpr uint64_t reserve_of(uint64_t capacity_bytes) {
    return std::min(capacity_bytes / 20, uint64_t{1} << 30);
}

// A kept link to a file that still has its name, as for QUFS_IOC_STRAY.
struct StrayLink {
    uint64_t kept = 0;
    std::string path;  // empty if it is not known
    int64_t ctime_ns = 0;
};

// How History reaches the rest of the daemon. No lock is held during these calls.
struct Hooks {
    // QUFS_IOC_FLUSH, from any thread. Empty offline.
    std::function<void(qufs_flush&)> flush;
    // The writer wants work() to be called now. From any thread.
    std::function<void()> wake;
    // Whether the bytes of the regular file at this path are not to be kept. From any thread. By
    // the time that ingest asks, the path may be gone.
    std::function<bool(const std::string& path)> excluded;
    // Ingest has met the rename of a directory; after a crash it may meet it again.
    std::function<void(const std::string& from, const std::string& to, bool exchange)> moved;
    // Ingest has met an edit of the file at this path, or the name has come or gone.
    std::function<void(const std::string& path)> changed;
    // While the first returns true, the second hears of each change that ingest meets. The first
    // may be called with a lock held.
    std::function<bool()> is_watched;
    std::function<void(const Change& change)> noticed;
    // Gives the module a new pledge, with this qufs_spool_settings::guard_ns.
    std::function<void(int64_t guard_ns)> guard;
    // Takes a kept file that has just lost its name, so that its space is freed at another's pace.
    std::function<void(Fd file)> dispose;
    // What will be freed of the store's file system before history has to give way. From any
    // thread.
    std::function<uint64_t()> spare_bytes;
    // The real-time clock. Empty for the machine's.
    std::function<int64_t()> clock_ns;
};

// The descriptors are borrowed for the life of the History.
struct Location {
    int lower = -1;     // its root, open for reading
    int state = -1;     // .qufs, which the caller has locked
    std::string store;  // store=PATH; or empty for where it last was, at first .qufs/store
    // Of failures. Without one the usual responses hold, and nobody is told.
    std::shared_ptr<iron::Handler> handler{};
    std::function<void(int file, DiskRange range)> verify{};  // as in live_tree.hpp
};

}  // namespace qufs::history
