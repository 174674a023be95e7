// SPDX-License-Identifier: GPL-2.0-only
// The block device under a lower, and what its file system says of its sectors. A sector is 512
// bytes, counted from the start of that device.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "backref/record.hpp"

namespace qufs::sectors {

using Sectors = backref::Blocks;

inline constexpr uint64_t kSectorBytes = 512;

struct Device {
    std::string name;  // as under /dev
    dev_t number = 0;
    uint64_t sectors = 0;
};

struct Placement {
    Device device;
    Device disk;         // the same, unless that is a partition
    uint64_t start = 0;  // of the device on the disk
};

// Throws EOPNOTSUPP unless the lower is on ext4 or XFS, whose FIEMAP tells where the device has a
// file.
[[nodiscard]] Placement find_device(int lower);

struct Usage {
    Sectors sectors;
    bool is_free = false;  // or else it has the file system's own structures
};

struct UsagePage {
    std::vector<Usage> known;  // in order; any other sector may be a file's
    uint64_t end = 0;          // how far this page goes
};

// Asks GETFSMAP about the first of these sectors. If it will not say, nothing is known.
[[nodiscard]] UsagePage read_usage(int lower, Sectors wanted);

}  // namespace qufs::sectors
