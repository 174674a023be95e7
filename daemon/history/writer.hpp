// SPDX-License-Identifier: GPL-2.0-only
// The one thread's work: ingest, retention, and when to make a consistency point. Its members are
// defined by subject: writer.cpp, space.cpp and requests.cpp.
#pragma once

#include "history/ballast.hpp"
#include "history/core.hpp"
#include "history/ingest/ingest.hpp"
#include "history/retention.hpp"

namespace qufs::history {

// Its methods are History's of the same names.
class Writer {
  public:
    Writer(Core& core, Access access, const Settings& settings);

    void configure(const Settings& settings);
    [[nodiscard]] Settings settings() const;
    std::chrono::milliseconds work();
    Synced sync();
    bool catch_up(std::chrono::milliseconds patience);
    [[nodiscard]] uint64_t backlog_bytes() const;

    // space.cpp
    [[nodiscard]] Limits limits() const;
    [[nodiscard]] bool owes_frees() const { return owes_frees_; }
    bool reclaim();
    bool free_pending();
    bool give_way(uint64_t bytes);
    void hurry() { core_.keeper.hurry_to(refresh(0).end); }

    // requests.cpp
    Taken create_snapshot(const std::string& name, const std::string& schedule);
    void copy_snapshot(const std::string& name, const std::string& copy);
    void delete_snapshot(const std::string& name);
    [[nodiscard]] Steps<Holders> holders(DiskRange range);
    [[nodiscard]] Steps<Rearranged> defragment(bool dry_run);
    [[nodiscard]] Steps<Rearranged> shrink();
    [[nodiscard]] Steps<Scrubbed> scrub(uint32_t first_region);
    [[nodiscard]] Steps<Forgotten> forget(const std::string& path, bool dry_run);

  private:
    using Clock = std::chrono::steady_clock;

    // If the action fails, all is as at the last CP. One that fails for space is tried again, while
    // there is something to drop or a way to make smaller CPs.
    void attempt(const std::function<void()>& action, Ballast ballast = Ballast::ordinary);
    void attempt_once(const std::function<void()>& action);
    qufs_flush refresh(uint32_t flags);
    // Returns whether it got to the end; it stops before that when a CP is urgent.
    bool ingest(uint64_t end);
    // Makes the lower durable, and ingests all up to the end of a flush that has cut the edits.
    void ingest_synced(uint64_t end);
    void maintain(bool forced);
    // Each of the free logs has a share in it: this many entries, or else all if it is short.
    void checkpoint(std::optional<size_t> entries = std::nullopt);
    [[nodiscard]] bool is_dirty() const;
    [[nodiscard]] bool urgent() const;
    void publish(uint64_t position, bool failing);

    [[nodiscard]] uint64_t free_bytes() const;
    [[nodiscard]] std::chrono::seconds keep_all() const;
    bool note_owed();
    void reclaim_step();
    void keep_to_budget(bool at_once);
    bool drop_kept_files();

    void require_writable() const;
    void require_index();
    [[nodiscard]] qufs_flush take_instant();
    [[nodiscard]] bool has_snapshot(const std::string& name) const;
    void renew_guard();
    void erase_path(const std::string& path, bool dry_run, Forgotten& report);
    void wipe_catalog();

    Core& core_;
    const bool writable_;
    Versions versions_;
    Ingest ingest_;
    Retention retention_;

    uint64_t unreleased_bytes_ = 0;  // of the spool, ingested since the last CP
    uint64_t unreleased_bytes_max_ = UINT64_MAX;
    uint64_t committed_revision_ = 0;
    Clock::time_point committed_at_ = Clock::now();
    Clock::time_point thinned_at_ = Clock::time_point::min();  // the clock starts at the boot
    std::pair<uint64_t, uint64_t> stuck_at_;  // the size and budget at which nothing could be freed
    unsigned thrift_ = 0;                     // CPs are smaller by this power of two, for space
    uint64_t wanted_bytes_ = 0;               // by a write that is waiting
    bool owes_cleaning_ = false;
    std::atomic<bool> owes_frees_ = true;

    mutable std::mutex mutex_;  // for the rest, which other threads use
    std::condition_variable progress_;
    Settings settings_;
    uint64_t position_ = 0;
    uint64_t end_ = 0;
    bool failing_ = false;
};

}  // namespace qufs::history
