// SPDX-License-Identifier: GPL-2.0-only
// What history's queries return. Names and paths are bytes.
#pragma once

#include <compare>
#include <cstdint>
#include <ctime>
#include <optional>
#include <string>
#include <vector>

namespace qufs::history {

// A point in the order of changes, which holds across restarts. It is not a time, since the clock
// can be set back: History::moment_at() and time_of() convert.
struct Moment {
    int64_t value = 0;

    auto operator<=>(const Moment&) const = default;
};

// A file or directory that the catalog knows, under whatever name.
enum class NodeId : int64_t { none = 0, root = 1 };

struct Xattr {
    std::string name;
    std::string value;

    bool operator==(const Xattr&) const = default;
};

struct Attributes {
    uint32_t mode = 0;  // with the type
    uint32_t uid = 0;
    uint32_t gid = 0;
    uint32_t links = 0;  // falls as a tree is deleted: use Entry::file to find hard links
    uint32_t device = 0;
    uint64_t size = 0;
    timespec atime{};
    timespec mtime{};
    timespec ctime{};
    std::vector<Xattr> xattrs;  // ACLs too
    bool xattrs_known = true;   // if not, there may have been an ACL
};

enum class Bytes {
    none,      // not a regular file
    readable,  // by Entry::key
    lost,      // cannot be proven, or did not fit
    excluded,  // were never kept
};

struct Entry {
    std::string name;  // "" for the root
    Attributes attributes;
    std::string target;  // of a symbolic link
    Bytes bytes = Bytes::none;
    std::string key;             // of readable bytes, which never change; at most kKeyMax long
    uint64_t file = 0;           // equal for the names of one file, and fit to be an inode number
    NodeId node = NodeId::none;  // none: it has never changed, so it is live at the same name
    std::optional<Moment> deleted;  // when this name was removed, where a query says that it tells
    // When the live file lost these bytes, if that was in an edit that had yet to end.
    std::optional<Moment> overwritten;
};

inline constexpr size_t kKeyMax = 256;

// The root, each directory on the way, and the object itself.
using Trail = std::vector<Entry>;

[[nodiscard]] std::string path_of(const Trail& trail);

// Which tree a query is about.
struct When {
    Moment moment;
    // Instead of the tree at that moment: what had been deleted by then, each as it was before its
    // removal, and the directories that lead there. Only the former have Entry::deleted. A deleted
    // directory holds what was removed along with it. A name counts though it exists again, and
    // does not if its file was only moved or renamed over.
    bool deleted = false;
};

struct Version {
    uint64_t number = 0;  // from 1
    Entry entry;          // attributes as they last were; `deleted` if the file ended with this one
    Moment moment;        // the last at which the file had these bytes, or the present
    std::string path;     // where the file was at that moment
    std::optional<int64_t> time_ns;  // when it came to be, unless history did not see that
    std::optional<uint32_t> author;
    bool current = false;
};

struct Log {
    uint64_t count = 0;  // of all the versions
    std::vector<Version> versions;
};

}  // namespace qufs::history
