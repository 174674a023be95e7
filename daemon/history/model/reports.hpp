// SPDX-License-Identifier: GPL-2.0-only
// What history tells of snapshots, and of work on the store.
#pragma once

#include <functional>

#include "history/model/entry.hpp"

namespace qufs::history {

// Long work, to be called until its report is done. It may be dropped between any two calls.
template <typename Report>
using Steps = std::function<Report()>;

struct Change {
    std::string_view kind;  // created, saved, renamed or removed
    std::string path;
    std::string from;  // of a rename
    uint32_t author = 0;
    int64_t time_ns = 0;
};

struct Snapshot {
    std::string name;
    std::string schedule;  // that made it, if one did
    Moment moment;
    int64_t time_ns = 0;
};

struct Taken {
    Snapshot snapshot;
    uint32_t uncut = 0;  // open files that it has as they were at their last version
};

struct StoredVersion {
    std::string path;                // where the file last was with these bytes
    std::optional<int64_t> time_ns;  // when it came to be, unless that was before history
    bool current = false;
    std::vector<std::string> snapshots;
};

// Each step's counts are its own.
struct Holders {
    bool done = false;
    std::vector<StoredVersion> versions;
    uint64_t objects = 0;
    uint64_t unused_objects = 0;  // on their way to being freed
    uint64_t catalog_pages = 0;
};

// Each step's counts are its own.
struct Scrubbed {
    bool done = false;
    uint32_t next_region = 0;
    uint64_t bytes = 0;
    uint64_t bad_objects = 0;
    std::vector<StoredVersion> hurt;
};

struct Rearranged {
    bool done = false;
    uint64_t moved_bytes = 0;
    uint64_t extents_before = 0;
    uint64_t extents_after = 0;
};

struct Forgotten {
    bool done = false;
    bool is_known = false;  // history or the live tree has anything at the path
    bool is_live = false;
    uint64_t versions = 0;
    std::vector<std::string> paths;      // that those had
    std::vector<std::string> snapshots;  // that had any of them
    std::vector<std::string> others;     // paths that still have some of the same blocks
};

}  // namespace qufs::history
