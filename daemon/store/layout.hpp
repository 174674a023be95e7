// SPDX-License-Identifier: GPL-2.0-only
// Where things are within one region, and the boundary check that each of its transfers must pass.
#pragma once

#include "io/disk.hpp"
#include "store/format.hpp"
#include "store/store.hpp"

namespace qufs::store {

// An onode's index within its region.
using Slot = uint32_t;

inline constexpr Slot kOnodesPerBlock = kSmallBlockBytes / sizeof(Onode);

// Which objects a region holds.
struct Breed {
    bool large = false;
    bool twin = false;

    [[nodiscard]] static Breed of(const Onode& onode) {
        return {onode.is_large(), (static_cast<uint8_t>(onode.kind) & kTwinBit) != 0};
    }
    [[nodiscard]] static Breed from_bits(uint8_t bits) {
        return {(bits & kRegionLarge) != 0, (bits & kRegionTwin) != 0};
    }
    [[nodiscard]] uint8_t bits() const {
        return (large ? kRegionLarge : 0) | (twin ? kRegionTwin : 0);
    }

    friend auto operator<=>(const Breed&, const Breed&) = default;
};

// All offsets count from the start of the disk.
struct Layout {
    Layout(RegionId region, Breed region_breed, uint32_t region_bytes);

    [[nodiscard]] uint64_t onode_offset(Slot slot) const;
    // A data block is small or large; a large one comes with the small block of its onode.
    [[nodiscard]] uint32_t block_stride() const;
    // The head, the delete log and the summary.
    [[nodiscard]] DiskRange front() const { return {whole.offset, onodes.offset - whole.offset}; }

    // Throws EIO unless the range lies within this region's area for the class.
    void check(BlockClass block_class, DiskRange range) const;

    // Whether every field is in range, and all extents are within the data area.
    [[nodiscard]] bool admits(const Onode& onode) const;

    RegionId id;
    Breed breed;
    uint32_t slots;
    uint32_t blocks;
    DiskRange whole;
    DiskRange head;
    DiskRange log;
    DiskRange summary;
    DiskRange onodes;  // in a large-block region, the same as `data`
    DiskRange data;
};

}  // namespace qufs::store
