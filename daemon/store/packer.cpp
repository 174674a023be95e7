// SPDX-License-Identifier: GPL-2.0-only
#include "store/packer.hpp"

#include <algorithm>

namespace qufs::store {

Packer::~Packer() {
    for (const BlockRun& run : held_) {
        region_.blocks().drop_user(run);
    }
}

bool Packer::fits(Region& region, const Onode& onode, uint32_t extents_max, uint32_t room_bytes) {
    if (region.free_slots() == 0) {
        return false;
    }
    if (onode.is_inline() || onode.is_large() || onode.encoded_bytes <= room_bytes) {
        return true;
    }
    const auto extents = region.blocks().fragments(blocks_for(onode.encoded_bytes - room_bytes));
    return extents && *extents + (room_bytes != 0 ? 1 : 0) <= extents_max;
}

PlacedOnode Packer::place(const Encoded& object, uint64_t generation, uint64_t batch_bytes) {
    const Layout& layout = region_.layout();
    Onode onode = object.onode;
    Slot slot = 0;
    if (onode.is_large()) {
        slot = held_.emplace_back(region_.blocks().take_one()).first;
    } else {
        slot = region_.free_slot();
        if (!onode.is_inline()) {
            lay_out(object.bytes(), onode, batch_bytes);
        }
    }
    const uint64_t offset = layout.onode_offset(slot);
    onode.generation = generation;
    onode.checksum = volume_.checksum_of(bytes_of(onode), offset);
    if (onode.is_large()) {
        std::ranges::copy(bytes_of(onode), object.data.span().begin());
        batch_.add(layout, BlockClass::large_data, offset, object.data.span());
    } else {
        batch_.copy(layout, BlockClass::onode, offset, bytes_of(onode));
    }
    region_.add({slot, onode}, volume_.tag_of(onode.name));
    return {slot, onode};
}

void Packer::lay_out(std::span<const char> data, Onode& onode, uint64_t batch_bytes) {
    const Layout& layout = region_.layout();
    for (std::span<const char> rest = data; !rest.empty();) {
        if (next_ == end_) {
            const BlockRun run = held_.emplace_back(region_.blocks().take(blocks_for(batch_bytes)));
            next_ = run.first * kSmallBlockBytes;
            end_ = next_ + run.count * kSmallBlockBytes;
        }
        const auto bytes = static_cast<uint32_t>(std::min<size_t>(rest.size(), end_ - next_));
        onode.set_item(onode.extent_count++, Extent{next_, bytes});
        batch_.copy(layout, BlockClass::small_data, layout.data.offset + next_, rest.first(bytes));
        next_ += bytes;
        batch_bytes -= bytes;
        rest = rest.subspan(bytes);
    }
}

void Packer::finish() {
    if (next_ % kSmallBlockBytes != 0) {
        const Layout& layout = region_.layout();
        batch_.copy(layout, BlockClass::small_data, layout.data.offset + next_,
                    std::string(whole_blocks(next_) - next_, 0));
    }
}

}  // namespace qufs::store
