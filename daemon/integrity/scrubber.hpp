// SPDX-License-Identifier: GPL-2.0-only
// Checks every sealed file from the disk. It takes the tree some thousands of files at a time, and
// those in the order in which they lie.
//
// Bad sectors come in clusters, and a weak one may fail only some reads. So what lies near a fault
// is read a second time. Not thread-safe.
#pragma once

#include <set>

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
        bool is_second_look = false;  // then `checked.bad` has only what is newly found
    };

    // Checks one file or part of one, if any is left. `pace` is told of the bytes as they are read,
    // and may throw.
    [[nodiscard]] std::optional<Visited> step(const std::function<void(uint64_t)>& pace);
    // Every file up to this path has been checked.
    [[nodiscard]] const std::string& cursor() const { return cursor_; }

  private:
    struct Stop {
        uint64_t address = 0;
        uint64_t inode = 0;
        std::string path;
    };

    // A stop, and an offset in its file.
    using Stretch = std::pair<size_t, uint64_t>;

    void plan(const std::function<void(uint64_t)>& pace);
    void suspect(const LiveFile& live, uint64_t offset);
    void suspect(Stretch stretch);
    [[nodiscard]] Visited look(const std::function<void(uint64_t)>& pace);
    [[nodiscard]] Visited look_again(const std::function<void(uint64_t)>& pace);
    [[nodiscard]] std::optional<LiveFile> open(const std::string& path) const;

    Seals& seals_;
    Mender& mender_;
    Walker walker_;
    std::vector<Stop> stops_;  // by address
    size_t next_ = 0;
    std::set<Stretch> suspected_;
    std::set<Stretch> waiting_;  // of those
    std::set<Stretch> known_bad_;
    std::string cursor_;
    std::string planned_to_;
};

}  // namespace qufs::integrity
