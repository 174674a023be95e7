// SPDX-License-Identifier: GPL-2.0-only
// The batched free log, after Kesavan, Singh, Grusecki and Patel, "Algorithms and Data Structures
// for Efficient Free Space Reclamation in WAFL", FAST 2017. docs/formats/free-log.md describes it.
//
// Entries are appended to the active log. When the sorted log is used up, the oldest part of the
// active one becomes inactive, and is sorted into the next. So they come out in order within each
// such pass, and the passes in the order of their making.
//
// No page is overwritten while a committed state names it. The log needs no space to go on: without
// any it keeps its tail in the state, and sorts a chunk at a time. Not thread-safe.
#pragma once

#include <deque>
#include <utility>

#include "backref/pages.hpp"
#include "store/name.hpp"

namespace qufs::freelog {

struct Entry {
    uint64_t address = 0;  // entries are sorted by this, then by name, then by falling `summary`
    store::Name name;
    uint64_t summary = 0;
    uint64_t holder = 0;
    uint64_t offset = 0;
    uint64_t bytes = 0;  // that applying it is expected to free

    friend bool operator==(const Entry&, const Entry&) = default;
};

struct Settings {
    size_t chunk_entries = 512;  // in one transfer
    size_t run_chunks = 32;      // that are sorted in memory
    size_t pass_runs = 64;       // that are merged
};

class FreeLog {
  public:
    // The disk is a sparse file. `state` is from the last prepare() that the caller committed, or
    // empty. Everything else on the disk is given back.
    FreeLog(std::shared_ptr<Disk> disk, std::string_view state, const Settings& settings = {});

    void append(const Entry& entry);
    // At most this many, and at least one unless it is empty or damaged. Without `in_order`, a new
    // pass is one chunk as it came.
    [[nodiscard]] std::vector<Entry> take(size_t limit, bool in_order = true);

    [[nodiscard]] uint64_t size() const { return size_; }
    [[nodiscard]] uint64_t bytes() const { return bytes_; }
    // Whether it is all in memory, and so too little to gain by waiting.
    [[nodiscard]] bool is_short() const { return active_.empty() && sorted_.empty(); }
    // Entries that could not be read back. What they would have freed stays in use.
    [[nodiscard]] uint64_t take_lost() { return std::exchange(lost_, 0); }

    // Makes the pages durable, and returns the state to commit.
    [[nodiscard]] std::string prepare();
    // Once that is durable.
    void committed() { pages_.release(); }

  private:
    struct Chunk {
        backref::Pointer pointer;
        uint64_t entries = 0;
        uint64_t bytes = 0;
    };
    using Chunks = std::deque<Chunk>;
    using Entries = std::vector<Entry>;

    [[nodiscard]] Chunk write(std::span<const Entry> entries);
    [[nodiscard]] Entries read(const Chunk& chunk) const;  // empty if it is damaged
    void retire(const Chunk& chunk);

    void start_pass(bool in_order);
    void sort_inactive(size_t chunks);
    [[nodiscard]] std::vector<Chunks> write_runs(size_t chunks);
    [[nodiscard]] Chunks merge(const std::vector<Chunks>& runs);
    void recount();

    Settings settings_;
    backref::Pages pages_;
    Chunks sorted_;
    uint64_t taken_ = 0;       // of its first chunk
    bool is_in_order_ = true;  // that chunk is to be read so
    Chunks active_;
    Entries tail_;  // of the active log
    uint64_t size_ = 0;
    uint64_t bytes_ = 0;
    uint64_t lost_ = 0;
    bool is_unflushed_ = false;
    Chunks drafts_;  // written by the sort in hand
};

}  // namespace qufs::freelog
