// SPDX-License-Identifier: GPL-2.0-only
// Delayed allocation: gives the objects of one batch their places in one region. Small ones go end
// to end into blocks that were free, so no write shares a sector with data that is already durable.
#pragma once

#include "store/region.hpp"

namespace qufs::store {

class Packer {
  public:
    Packer(const Volume& volume, Region& region, WriteBatch& batch)
        : volume_(volume), region_(region), batch_(batch) {}
    Packer(const Packer&) = delete;
    Packer& operator=(const Packer&) = delete;
    ~Packer();

    // Whether the region can take the object in at most this many extents, when this many bytes are
    // left in the extent that is being filled.
    [[nodiscard]] static bool fits(Region& region, const Onode& onode, uint32_t extents_max,
                                   uint32_t room_bytes = 0);
    [[nodiscard]] bool fits(const Onode& onode, uint32_t extents_max) const {
        return fits(region_, onode, extents_max, end_ - next_);
    }

    // Adds an object that fits to the region and the batch. The batch has
    // `batch_bytes` of small data left to place, this object's included.
    PlacedOnode place(const Encoded& object, uint64_t generation, uint64_t batch_bytes);

    // Fills the last block.
    void finish();

  private:
    void lay_out(std::span<const char> data, Onode& onode, uint64_t batch_bytes);

    const Volume& volume_;
    Region& region_;
    WriteBatch& batch_;
    std::vector<BlockRun> held_;  // this packer counts as a user of each, and fills the last
    uint32_t next_ = 0;
    uint32_t end_ = 0;
};

}  // namespace qufs::store
