// SPDX-License-Identifier: GPL-2.0-only
#include "io/extent.hpp"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <array>

#include "io/arithmetic.hpp"

namespace qufs {

std::optional<uint64_t> address_of(int file, uint64_t offset) {
    alignas(fiemap) std::array<char, sizeof(fiemap) + sizeof(fiemap_extent)> room{};
    auto* map = reinterpret_cast<fiemap*>(room.data());
    map->fm_start = offset;
    map->fm_length = FIEMAP_MAX_OFFSET - offset;
    map->fm_extent_count = 1;
    if (::ioctl(file, FS_IOC_FIEMAP, map) != 0 || map->fm_mapped_extents == 0) {
        return std::nullopt;
    }
    return map->fm_extents[0].fe_physical + minus(offset, map->fm_extents[0].fe_logical);
}

}  // namespace qufs
