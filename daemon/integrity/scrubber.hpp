// SPDX-License-Identifier: GPL-2.0-only
// Checks every sealed file from the disk. It takes the tree some thousands of files at a time, and
// those in the order in which they lie. Not thread-safe.
#pragma once

#include "integrity/mender.hpp"
#include "integrity/walker.hpp"

namespace qufs::integrity {

class Scrubber {
  public:
    // `after` is the cursor() of an earlier one, or empty.
    Scrubber(Seals& seals, Mender& mender, const std::string& after)
        : seals_(seals), mender_(mender), walker_(seals.lower(), "/", after), cursor_(after) {}

    struct Visited {
        std::string path;
        Checked checked;
    };

    // Checks one file, if any is left. `pace` is told of the bytes as they are read, and may throw.
    [[nodiscard]] std::optional<Visited> step(const std::function<void(uint64_t)>& pace);
    // Every file up to this path has been checked.
    [[nodiscard]] const std::string& cursor() const { return cursor_; }

  private:
    struct Stop {
        uint64_t address = 0;
        uint64_t inode = 0;
        std::string path;
    };

    void plan(const std::function<void(uint64_t)>& pace);
    [[nodiscard]] std::optional<LiveFile> open(const std::string& path) const;

    Seals& seals_;
    Mender& mender_;
    Walker walker_;
    std::vector<Stop> stops_;  // the next is last
    std::string cursor_;
    std::string planned_to_;
};

}  // namespace qufs::integrity
