// SPDX-License-Identifier: GPL-2.0-only
// Erasing what removed objects have left behind: in blocks that they shared with others, and in
// those that a device did not clear when they were discarded.
//
// Live bytes that share a sector with dead ones are written again as they are, so a power cut
// cannot harm them.
#include <fmt/format.h>

#include <algorithm>

#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {

void Store::Engine::wipe(RegionId id) {
    checkpoint(Close::all);
    const Region* region = regions_[static_cast<size_t>(id)].get();
    const Layout layout = region != nullptr ? region->layout() : volume_.layout(id, {});
    std::vector<DiskRange> live;
    if (region != nullptr) {
        const Listing listing = objects_in(*region);
        if (region->state() == RegionState::damaged ||
            listing.objects.size() != region->objects()) {
            throw Error(EIO, fmt::format("region {} of the store is damaged; unmount and run: qufs "
                                         "check --repair",
                                         static_cast<size_t>(id)));
        }
        live.push_back(layout.front());
        for (const PlacedOnode& object : listing.objects) {
            live.push_back({layout.onode_offset(object.slot), sizeof(Onode)});
            std::ranges::copy(reader(*region).data_ranges(object), std::back_inserter(live));
        }
        std::ranges::sort(live, {}, &DiskRange::offset);
    }
    live.push_back({layout.whole.offset + layout.whole.bytes, 0});
    uint64_t start = layout.whole.offset;
    for (const DiskRange& range : live) {
        if (start < range.offset) {
            volume_.wipe(layout, {start, range.offset - start});
        }
        start = std::max(start, range.offset + range.bytes);
    }
    volume_.flush();
}

}  // namespace qufs::store
