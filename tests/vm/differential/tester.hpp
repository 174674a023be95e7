// SPDX-License-Identifier: GPL-2.0-only
// Applies the same random system calls to a mount and to a bare twin, and compares all that they
// return. A run is a series of rounds. Each starts from an empty tree, has the next seed, and ends
// with a comparison of whole trees, so a round's seed replays it alone.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <set>
#include <span>
#include <string>
#include <string_view>

#include "io/fd.hpp"

namespace qufs::differential {

struct Trees {
    std::filesystem::path subject;  // the mount
    std::filesystem::path lower;    // the same directory, reached without qufs
    std::filesystem::path twin;     // a bare directory on the same type of file system
};

enum class Mode {
    serial,
    // As serial, but some of the subject's calls are made directly in the lower.
    bypassing,
    // Threads share one directory, each with names of its own, so that each has a right answer.
    concurrent,
    // Threads race on the same names. No twin can follow that, so a call fails the run only by an
    // error that no race explains, and the mount must end up showing exactly what the lower has.
    racing,
};

struct Observation {
    std::string call;
    std::span<const Fd> files;  // that are open in the subject
    bool failed_whiteout = false;
};

struct Plan {
    Mode mode = Mode::serial;
    std::uint64_t seed = 1;
    std::uint64_t operations = 0;
    // Called now and then between operations, as root.
    std::function<void()> disturb{};
    // Called after each operation that succeeded, as root.
    std::function<void(const Observation&)> observe{};
    std::set<std::string_view> omitted{};  // operations that are never drawn
};

struct Count {
    std::uint64_t succeeded = 0;
    std::uint64_t failed = 0;
};

using Counts = std::map<std::string_view, Count>;

struct Report {
    std::string difference;  // empty if there was none
    std::uint64_t seed = 0;  // of the last round
    Counts counts;           // by operation
};

inline constexpr std::uint64_t kRoundOperations = 5000;

// Needs root. Works in a subdirectory of each tree, and stops at the first difference.
Report run(const Trees& trees, const Plan& plan);

}  // namespace qufs::differential
