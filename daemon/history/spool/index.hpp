// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <deque>
#include <set>
#include <vector>

namespace qufs::history {

// Finds the records of an inode. It takes 8 bytes for a record, which has at least 208 in the
// spool, so the spool's limit bounds it too. Not thread-safe.
class RecordIndex {
  public:
    // Positions must rise.
    void add(uint64_t inode, uint64_t position);
    // In order, from the position on. A few may be those of other inodes.
    [[nodiscard]] std::vector<uint64_t> find(uint64_t inode, uint64_t position) const;
    // May keep some.
    void drop_before(uint64_t position);

  private:
    // An entry is the hash of an inode, above a distance from its run's base.
    struct Run {
        uint64_t base = 0;
        uint64_t last = 0;
        std::vector<uint64_t> sorted;
    };

    std::deque<Run> runs_;
    Run growing_;  // its entries are in recent_
    std::set<uint64_t> recent_;
};

}  // namespace qufs::history
