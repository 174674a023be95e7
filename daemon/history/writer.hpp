// SPDX-License-Identifier: GPL-2.0-only
// The one thread's work: ingest, retention, and when to make a consistency point.
#pragma once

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

    [[nodiscard]] Limits limits() const;
    [[nodiscard]] uint64_t backlog_bytes() const;

  private:
    using Clock = std::chrono::steady_clock;

    void attempt(const std::function<void()>& action);
    qufs_flush refresh(uint32_t flags);
    // Returns whether it got to the end; it stops before that when a CP is urgent.
    bool ingest(uint64_t end);
    void maintain(bool forced);
    void keep_to_budget();
    void checkpoint();
    [[nodiscard]] bool urgent() const;
    void publish(uint64_t position, bool failing);

    Core& core_;
    const bool writable_;
    Versions versions_;
    Ingest ingest_;
    Retention retention_;

    uint64_t unreleased_bytes_ = 0;  // of the spool, ingested since the last CP
    uint64_t committed_revision_ = 0;
    Clock::time_point committed_at_ = Clock::now();
    Clock::time_point thinned_at_;
    std::pair<uint64_t, uint64_t> stuck_at_;  // the size and budget at which nothing could be freed

    mutable std::mutex mutex_;  // for the rest, which other threads use
    std::condition_variable progress_;
    Settings settings_;
    uint64_t position_ = 0;
    uint64_t end_ = 0;
    bool failing_ = false;
};

}  // namespace qufs::history
