// SPDX-License-Identifier: GPL-2.0-only
// The history of one lower: turns the spool into versions, and answers questions about the past.
// docs/formats/catalog.md describes how.
//
// Paths are normal, from the lower root ("/", "/a/b"), and never follow a symbolic link. Nothing
// here checks who asks.
//
// Threads. One thread at a time, the writer, calls what is marked as its. Any thread may call the
// rest at any time. A query waits for one record's catalog update or for the catalog's commit. Only
// a read that is about to fail waits for the writer to copy file contents. A query sees the changes
// that have been ingested: call catch_up() first.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <span>

#include "history/model/setup.hpp"
#include "io/log.hpp"

namespace qufs::history {

using qufs::Access;

struct Status {
    std::string store_path;
    uint64_t store_bytes = 0;
    uint64_t store_end_bytes = 0;  // the offset past which it has nothing
    uint64_t budget_bytes = 0;     // besides what snapshots hold
    uint64_t held_bytes = 0;       // of the store, that snapshots hold
    uint64_t pending_bytes = 0;  // of the store, that the free logs will free; in part an estimate
    uint64_t kept_bytes = 0;     // of removed files that stay in the lower for snapshots
    uint64_t removed_bytes = 0;  // of those that only wait for ingest and a CP
    uint64_t parity_bytes = 0;
    uint64_t snapshots = 0;
    uint64_t versions = 0;
    uint64_t lost_versions = 0;
    uint64_t gaps = 0;             // stretches of changes that the spool did not record
    uint64_t backlog_bytes = 0;    // of spool not yet ingested, as of the last flush
    uint32_t damaged_regions = 0;  // of the store; check() names what they held
    uint64_t consistency_point = 0;
    std::optional<int64_t> oldest_ns;  // earlier history has been given up for space
};

struct Synced {
    uint32_t uncut = 0;  // as in qufs_flush
};

struct Parts;  // parts.hpp: a store, spool and live tree of the caller's making

class History {
  public:
    // read_write makes what is missing, except a lost catalog. read_only writes nothing to the
    // lower: it ingests into temporary files.
    //
    // Throws EPROTO for a newer format, which it leaves untouched, and EUCLEAN for damage that
    // check() can repair; read_only throws ENOENT if there is no history.
    History(const Location& location, Access access, Settings settings, Hooks hooks, Logger& log);
    History(Parts parts, Access access, Settings settings, Hooks hooks, Logger& log);
    // Makes no CP: it is a crash, from which the next History catches up by the spool.
    ~History();

    // For qufs_spool_settings. The position is past everything in the spool and the catalog.
    [[nodiscard]] int spool_directory() const;
    [[nodiscard]] uint64_t next_position();
    // Just before the module starts the spool, and never later. Tidies what a crash has left there,
    // and returns the links that the module must then drop.
    [[nodiscard]] std::vector<StrayLink> prepare_spool();
    // The daemon pledges for files of this size, with a new serial after each sync().
    [[nodiscard]] uint64_t pledge_size() const;

    void configure(const Settings& settings);

    // From here to the next such line, all is the writer's.

    // Flushes, ingests for about a second at most, and makes a CP or thins if one is due. Returns
    // how long the writer may sleep unless woken. Idle, it costs one flush and no I/O. If it
    // throws, as for a full lower, all is as at the last CP, and it may be called again.
    std::chrono::milliseconds work();

    // Cuts open edits, syncs the lower, ingests all up to there, thins, and makes a CP. Offline it
    // ingests what the spool holds: do that before any query.
    Synced sync();

    // One instant, made durable. Its cost is that of a sync(). Throws EEXIST.
    Taken create_snapshot(const std::string& name, const std::string& schedule = "");
    // Gives the same tree a second name, which outlives the first.
    void copy_snapshot(const std::string& name, const std::string& copy);
    // Makes one small CP, and leaves the freeing to reclaim(). Works on a full lower.
    void delete_snapshot(const std::string& name);

    // The versions that have bytes in this range of the store, some at each step.
    [[nodiscard]] Steps<Holders> holders(DiskRange range);
    [[nodiscard]] Steps<Rearranged> defragment(bool dry_run);
    [[nodiscard]] Steps<Rearranged> shrink();
    // The first step erases the path's past. The rest overwrite what it has left on the disk.
    [[nodiscard]] Steps<Forgotten> forget(const std::string& path, bool dry_run);

    // Verifies a region of the store at each step, from this one on, and mends what parity can.
    [[nodiscard]] Steps<Scrubbed> scrub(uint32_t first_region);

    // One CP's worth of what owes_frees() tells of. Returns whether there is more.
    bool reclaim();
    // For a write that has met a full lower. Each takes a few seconds at most, and returns whether
    // it may have freed anything: what was to be freed anyway, or else the oldest history.
    bool free_pending();
    bool give_way(uint64_t bytes);

    // The writer's part ends here.

    // For a write that cannot wait for ingest to free the spool. Of the changes so far, ingest
    // copies only what a snapshot needs, and reports the rest as lost.
    void hurry();
    // Whether a deleted snapshot or thinning has left more to free than an ordinary CP does.
    [[nodiscard]] bool owes_frees() const;
    // Starts or ends the store's parity, which lasts across mounts.
    void set_parity(bool is_wanted);
    // Gives parity to some of the store that has not been written for this long. Returns whether
    // there may be more to do now.
    bool seal(std::chrono::nanoseconds quiet);
    // Oldest first. The second throws ENOENT.
    [[nodiscard]] std::vector<Snapshot> snapshots();
    [[nodiscard]] Snapshot snapshot(const std::string& name);
    // Of the store and of removed files, what this snapshot alone keeps. It walks that much.
    [[nodiscard]] uint64_t exclusive_bytes(const Snapshot& snapshot);
    [[nodiscard]] int64_t guard_ns();

    // Flushes, wakes the writer, and waits until it has ingested that far. If it has not, queries
    // still never give wrong bytes, but may miss the latest changes.
    bool catch_up(std::chrono::milliseconds patience);

    [[nodiscard]] Moment now();
    // A future time gives now(). Among thinned versions it gives the nearest earlier moment whose
    // tree was kept, which time_of() tells. Throws ENODATA before Status::oldest_ns.
    [[nodiscard]] Moment moment_at(int64_t time_ns);
    [[nodiscard]] int64_t time_of(Moment moment);

    // The versions numbered after `after` of the regular file at the path, oldest first, the
    // current one included. The count is 0 if no regular file is or was there.
    [[nodiscard]] Log log(const std::string& path, uint64_t after, size_t limit);

    // As far as the path leads in that tree: it exists if there is an entry for each of its names,
    // after the root's.
    [[nodiscard]] Trail trail(const std::string& path, When when);
    // In byte order, from the first name past `after`. Fewer than `limit` is the end. Throws ENOENT
    // or ENOTDIR.
    [[nodiscard]] std::vector<Entry> list(const std::string& path, When when,
                                          const std::string& after, size_t limit);
    // Likewise, each name that a directory at this path has or had.
    [[nodiscard]] std::vector<std::string> names(const std::string& path, const std::string& after,
                                                 size_t limit);

    // Each component of the path as it is now, or else as it was when it last had that name (it
    // then has `deleted`, even if it was only moved). Short if the path never existed.
    [[nodiscard]] Trail latest(const std::string& path);
    // Where a file is now; or where it was when deleted, with each directory as it is now or was
    // when deleted itself. Of several hard links, the newest.
    [[nodiscard]] Trail whereabouts(NodeId node);

    // Where the file was at the moment, with it and each directory as they were then.
    [[nodiscard]] Trail trail(NodeId node, Moment moment);
    // Every path that the file had while it held the bytes that it held at the moment. If there are
    // `limit`, there may be more.
    [[nodiscard]] std::vector<std::string> paths(NodeId node, Moment moment, size_t limit);

    // Fills the buffer from the bytes with this key, or throws: EIO, logged with a path, if they
    // are lost or damaged, ESTALE if they were thinned, and EINVAL past their end or for a bad key.
    void read(std::string_view key, uint64_t offset, std::span<std::byte> buffer);

    [[nodiscard]] Status status();

  private:
    class Engine;
    std::unique_ptr<Engine> engine_;
};

struct DamagedVersion {
    std::string path;
    std::optional<int64_t> time_ns;
    std::vector<std::string> snapshots;
    std::string cause;
};

struct CheckReport {
    uint64_t versions = 0;
    uint64_t lost_versions = 0;           // known to be lost before this check; not damage
    std::vector<std::string> problems;    // with the catalog or the store, one sentence each
    std::vector<DamagedVersion> damaged;  // repair marks these as lost
    bool rebuilt = false;                 // the catalog, from the store
    bool repaired = false;                // a new check would find nothing
};

// Offline: reads every stored version, and compares the catalog with the store. Without `repair` it
// writes nothing. Throws EPROTO for a newer format, and ENOENT if there is no history.
[[nodiscard]] CheckReport check(const Location& location, bool repair, Logger& log);

}  // namespace qufs::history
