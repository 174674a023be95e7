// SPDX-License-Identifier: GPL-2.0-only
#include "store/layout.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::store {
namespace {

constexpr uint32_t kLargeStride = kSmallBlockBytes + kLargeBlockBytes;

DiskRange after(DiskRange earlier, uint64_t bytes) {
    return {earlier.offset + earlier.bytes, bytes};
}

bool is_within(DiskRange range, DiskRange area) {
    return range.offset >= area.offset && range.bytes <= area.bytes &&
           range.offset - area.offset <= area.bytes - range.bytes;
}

}  // namespace

Layout::Layout(RegionId region, Breed region_breed, uint32_t region_bytes)
    : id(region), breed(region_breed) {
    whole = {kFirstRegionOffset + uint64_t{region_bytes} * static_cast<uint16_t>(id), region_bytes};
    head = {whole.offset, kSmallBlockBytes};
    if (breed.large) {
        log = after(head, kSmallBlockBytes);
        summary = after(log, kSmallBlockBytes);
        slots = blocks = (region_bytes - 3 * kSmallBlockBytes) / kLargeStride;
        onodes = data = after(summary, uint64_t{slots} * kLargeStride);
        return;
    }
    slots = region_bytes / kSmallBlockBytes;
    log = after(head, whole_blocks(slots / 4 * sizeof(DeleteRecord)));
    summary = after(log, whole_blocks(sizeof(SummaryRecord) + slots * (sizeof(Le32) + 1)));
    onodes = after(summary, slots * sizeof(Onode));
    data = after(onodes, whole.offset + whole.bytes - onodes.offset - onodes.bytes);
    blocks = blocks_for(data.bytes);
}

uint64_t Layout::onode_offset(Slot slot) const {
    return onodes.offset + uint64_t{slot} * (breed.large ? kLargeStride : sizeof(Onode));
}

uint32_t Layout::block_stride() const {
    return breed.large ? kLargeStride : kSmallBlockBytes;
}

void Layout::check(BlockClass block_class, DiskRange range) const {
    const Slot slot = (range.offset - data.offset) / kLargeStride % slots;
    DiskRange area;
    switch (block_class) {
        case BlockClass::superblock:
        case BlockClass::index_root:
        case BlockClass::index_manifest:
        case BlockClass::index_run:
        case BlockClass::free_log:
        case BlockClass::file_data:
        case BlockClass::seal:
        case BlockClass::catalog:
        case BlockClass::spool:
            break;
        case BlockClass::region_head:
            area = head;
            break;
        case BlockClass::region_summary:
            area = summary;
            break;
        case BlockClass::delete_log:
            area = log;
            break;
        case BlockClass::onode:
            area = breed.large ? DiskRange{onode_offset(slot), kSmallBlockBytes} : onodes;
            break;
        case BlockClass::small_data:
            area = breed.large ? DiskRange{} : data;
            break;
        case BlockClass::large_data:
            area = breed.large ? DiskRange{onode_offset(slot), kLargeStride} : DiskRange{};
            break;
    }
    if (area.bytes == 0 || !is_within(range, area)) {
        throw Error(EIO, fmt::format("refused {} bytes of {} at byte {}, outside their area of "
                                     "region {}",
                                     range.bytes, name_of(block_class), range.offset,
                                     static_cast<unsigned>(id)));
    }
}

bool Layout::admits(const Onode& onode) const {
    const bool encoded =
        onode.encoding == Encoding::zstd
            ? onode.encoded_bytes <= onode.content_bytes
            : onode.encoding == Encoding::raw && onode.encoded_bytes == onode.content_bytes;
    if (!encoded || onode.content_bytes > kObjectBytesMax || Breed::of(onode) != breed ||
        onode.extent_count > kExtentsMax) {
        return false;
    }
    if (onode.is_inline() || onode.is_large()) {
        return onode.extent_count == 0;
    }
    uint64_t bytes = 0;
    for (size_t index = 0; index < onode.extent_count; ++index) {
        const auto extent = onode.item<Extent>(index);
        if (extent.bytes == 0 || !is_within({extent.offset, extent.bytes}, {0, data.bytes})) {
            return false;
        }
        bytes += extent.bytes;
    }
    return bytes == onode.encoded_bytes;
}

}  // namespace qufs::store
