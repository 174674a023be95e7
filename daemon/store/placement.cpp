// SPDX-License-Identifier: GPL-2.0-only
// Which region an object goes to: the last one chosen, else the next that has real room, else a new
// one, and only then any that can take it at all. Before all these, a large object takes a freed
// block that still occupies the disk, which spares both a discard and an allocation.
#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "io/error.hpp"
#include "store/engine.hpp"
#include "store/packer.hpp"

namespace qufs::store {
namespace {

// A region that would split an object further is passed over while there is a choice.
constexpr uint32_t kExtentsPreferred = 8;

constexpr uint64_t kFormatBytesMax = 256 << 20;  // the largest region

// Opening a region costs a flush, so a burst of writes is not led into one that is nearly full.
bool has_real_room(Region& region) {
    return region.free_slots() * 8 >= region.layout().slots &&
           region.blocks().free_blocks() * 8 >= region.layout().blocks;
}

uint64_t small_data_bytes(const Onode& onode) {
    return onode.is_inline() || onode.is_large() ? 0 : uint32_t{onode.encoded_bytes};
}

}  // namespace

// New regions cost two flushes, during which nothing is in flight. So a long burst of large objects
// gets more of them at a time, and the next checkpoint frees those that stay empty.
Region* Store::Engine::format_region(Breed breed, size_t below) {
    const size_t wanted = std::clamp<uint64_t>(breed.large ? 2 * burst_bytes_ : 0,
                                               volume_.label().region_bytes, kFormatBytesMax) /
                          volume_.label().region_bytes;
    // The superblock must call a region free while it is half made, and used only afterwards.
    publish_map();
    std::vector<std::unique_ptr<Region>> made;
    WriteBatch batch;
    for (size_t index = 0;
         index < std::min<size_t>(volume_.regions_max(), below) && made.size() < wanted; ++index) {
        if (index >= regions_.size() || !regions_[index]) {
            const Region& fresh = *made.emplace_back(std::make_unique<Region>(
                volume_.layout(static_cast<RegionId>(index), breed), RegionState::open));
            fresh.write_head(volume_, generation_, batch);
            fresh.write_summary(volume_, generation_ - 1, batch);
        }
    }
    if (made.empty()) {
        return nullptr;
    }
    const uint64_t burst_bytes = std::exchange(burst_bytes_, 0);  // a full disk is asked for less
    volume_.write(batch);
    volume_.flush();
    burst_bytes_ = burst_bytes + made.size() * volume_.label().region_bytes;
    Region* first = made.front().get();
    for (std::unique_ptr<Region>& fresh : made) {
        install(std::move(fresh));
    }
    map_changed_ = true;
    return first;
}

Region* Store::Engine::choose_fresh_region(const Onode& onode) {
    const Breed breed = Breed::of(onode);
    const auto last = last_fresh_.find(breed);
    Region* chosen =
        last == last_fresh_.end() ? nullptr : regions_[static_cast<size_t>(last->second)].get();
    if (chosen == nullptr || chosen->layout().breed != breed ||
        chosen->state() == RegionState::damaged || !Packer::fits(*chosen, onode, 1)) {
        chosen = format_region(breed, SIZE_MAX);
    }
    if (chosen != nullptr) {
        last_fresh_[breed] = chosen->layout().id;
    }
    return chosen;
}

Region& Store::Engine::choose_region(const Onode& onode, const Aim& aim) {
    if (Region* fresh = aim.fresh ? choose_fresh_region(onode) : nullptr) {
        return *fresh;
    }
    const Breed breed = Breed::of(onode);
    const auto takes = [&](Region* region, uint32_t extents_max) {
        return region->layout().breed == breed && region->state() != RegionState::damaged &&
               region != aim.avoid && static_cast<size_t>(region->layout().id) < aim.below &&
               Packer::fits(*region, onode, extents_max);
    };
    if (breed.large) {
        for (const RegionId id : open_) {
            if (region(id).stale_bytes() != 0 && takes(&region(id), kExtentsMax)) {
                return region(id);
            }
        }
    }
    const auto last = static_cast<size_t>(last_chosen_[breed]);
    const auto search = [&](const auto& suits) -> Region* {
        for (size_t step = 0; step < regions_.size(); ++step) {
            Region* region = regions_[(last + step) % regions_.size()].get();
            if (region != nullptr && suits(*region)) {
                return region;
            }
        }
        return nullptr;
    };

    Region* chosen = search([&](Region& region) {
        return (region.state() == RegionState::open || has_real_room(region)) &&
               takes(&region, kExtentsPreferred);
    });
    if (chosen == nullptr) {
        chosen = format_region(breed, aim.below);
    }
    if (chosen == nullptr) {
        chosen = search([&](Region& region) { return takes(&region, kExtentsMax); });
    }
    if (chosen == nullptr) {
        throw Error(ENOSPC, fmt::format("the store in {} is full", volume_.disk().name()));
    }
    last_chosen_[breed] = chosen->layout().id;
    return *chosen;
}

void Store::Engine::place(const Objects& objects, const Aim& aim, Flight& flight) {
    std::map<Breed, std::vector<const Encoded*>> by_breed;
    for (const Encoded& object : objects) {
        by_breed[Breed::of(object.onode)].push_back(&object);
    }
    flight.placed.reserve(objects.size());
    for (const auto& [breed, queue] : by_breed) {
        uint64_t bytes_left = 0;
        for (const Encoded* object : queue) {
            bytes_left += small_data_bytes(object->onode);
        }
        for (auto next = queue.begin(); next != queue.end();) {
            Region& region = choose_region((*next)->onode, aim);
            touch(region);
            Packer packer(volume_, region, flight.batch);
            do {
                flight.placed.push_back({&region, packer.place(**next, generation_, bytes_left)});
                bytes_left -= small_data_bytes((*next)->onode);
            } while (++next != queue.end() && !breed.large &&
                     packer.fits((*next)->onode, kExtentsPreferred));
            packer.finish();
        }
    }
}

}  // namespace qufs::store
