// SPDX-License-Identifier: GPL-2.0-only
// Looking at the lower's files, which may change or vanish at any time, on a disk that may be
// failing.
#pragma once

#include <sys/stat.h>

#include <optional>

#include "io/fd.hpp"
#include "sectors/device.hpp"

namespace qufs::sectors {

struct Extent {
    uint64_t offset = 0;  // in the file, in sectors
    uint64_t sector = 0;
    uint32_t length = 0;  // at most backref::kLengthMax

    [[nodiscard]] Sectors sectors() const { return {sector, sector + length}; }
    auto operator<=>(const Extent&) const = default;
};

struct Layout {
    std::vector<Extent> extents;  // by offset
    bool is_shared = false;       // another file has some of them too
    bool is_unplaced = false;     // some bytes wait in memory for their sectors
};

// A regular file or a directory on the lower's own file system.
struct Found {
    Fd file;  // O_PATH
    struct stat status {};

    [[nodiscard]] backref::File inode() const { return backref::File{status.st_ino}; }
    [[nodiscard]] bool is_directory() const { return S_ISDIR(status.st_mode); }

    // Empty if there is none by that name. Follows no link. Throws if the lower cannot tell.
    [[nodiscard]] static std::optional<Found> in(int directory, const std::string& name);

    // Of all of it or of these sectors' worth. Changes no time, and starts no writeback.
    [[nodiscard]] Layout layout(Sectors offsets = {}) const;
};

}  // namespace qufs::sectors
