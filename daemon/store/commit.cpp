// SPDX-License-Identifier: GPL-2.0-only
// A commit makes a generation durable with one flush: data, onodes and delete records, in any
// order. A checkpoint, much rarer, brings the summaries up to date and closes regions.
#include <algorithm>

#include "store/engine.hpp"
#include "store/recovery.hpp"

namespace qufs::store {
namespace {

// These two bound the work of a recovery.
constexpr uint64_t kUnsummarisedBytesMax = 256 << 20;
constexpr size_t kOpenRegionsMax = 256;

// How far ahead the superblock's bound is set, so that few commits have to raise it.
constexpr uint64_t kGenerationLease = 1 << 16;

// Holes are punched a region at a time, once this part of it has been freed.
constexpr uint64_t kStaleShare = 4;

// Freed blocks are kept for a while, because overwriting is cheaper than allocating.
uint64_t stale_bytes_max(const Disk& disk) {
    return std::clamp<uint64_t>(disk.shape().capacity_bytes / 128, 1 << 20, 64 << 20);
}

// After a lost write the older summary is still whole, and would hide the newer objects.
bool is_summarised(const Volume& volume, const Region& region) {
    volume.uncache(region.layout().summary);
    const std::unique_ptr<Region> stored = load_region(volume, region.layout());
    return stored && stored->tags() == region.tags();
}

}  // namespace

void Store::Engine::set_state(Region& region, RegionState state) {
    map_changed_ |= region.state() != state;
    region.set_state(state);
    census_.reset();
    if (state == RegionState::open) {
        open_.insert(region.layout().id);
    } else {
        open_.erase(region.layout().id);
    }
}

void Store::Engine::touch(Region& region) {
    touched_.insert(region.layout().id);
    if (region.state() == RegionState::closed) {
        set_state(region, RegionState::open);
    }
}

void Store::Engine::publish_map() {
    if (!map_changed_ && (touched_.empty() || generation_ <= superblock_.generation_bound())) {
        return;
    }
    std::string map(regions_.size(), kRegionFree);
    for (size_t index = 0; index < map.size(); ++index) {
        if (const Region* region = regions_[index].get()) {
            map[index] = static_cast<char>(region->layout().breed.bits() |
                                           static_cast<uint8_t>(region->state()));
        }
    }
    superblock_.write(std::move(map), generation_ + kGenerationLease);
    map_changed_ = false;
}

void Store::Engine::sync() {
    volume_.require_writable();
    write_pending();
    commit();
    checkpoint_if_due();
}

void Store::Engine::commit() {
    if (touched_.empty()) {
        return;
    }
    publish_map();
    WriteBatch batch;
    for (const RegionId id : touched_) {
        region(id).write_releases(volume_, generation_, batch);
    }
    volume_.write(batch);
    volume_.flush();
    for (const RegionId id : touched_) {
        region(id).releases_are_durable();
    }
    touched_.clear();
    burst_bytes_ = 0;
    ++generation_;
}

size_t Store::Engine::checkpoint(Close close) {
    // A summary vouches for its objects, so it must not overtake them.
    commit();
    std::vector<Region*> changed;
    std::vector<Region*> closing;
    for (const RegionId id : open_) {
        Region& open = region(id);
        if (open.changed()) {
            changed.push_back(&open);
        }
        if (close == Close::all || (close == Close::idle && !open.changed()) ||
            open.objects() == 0) {
            closing.push_back(&open);
        }
    }
    if (!changed.empty()) {
        publish_map();
        for (const Region* region : changed) {
            WriteBatch batch;
            region->write_summary(volume_, generation_ - 1, batch);
            volume_.write(batch);
        }
        volume_.flush();
        for (Region* region : changed) {
            region->summary_is_durable();
        }
    }
    unsummarised_bytes_ = 0;

    std::vector<Layout> freed;
    for (Region* region : closing) {
        region->discard_stale(volume_);
        if (region->objects() != 0 && !is_summarised(volume_, *region)) {
            continue;
        }
        set_state(*region, RegionState::closed);
        if (region->objects() == 0) {
            freed.push_back(region->layout());
            const std::unique_lock lock(index_);
            regions_[static_cast<size_t>(freed.back().id)].reset();
        }
    }
    publish_map();
    for (const Layout& layout : freed) {
        volume_.discard(layout, layout.whole);
    }
    return freed.size();
}

void Store::Engine::checkpoint_if_due() {
    uint64_t stale_bytes = 0;
    for (const RegionId id : open_) {
        stale_bytes += region(id).stale_bytes();
    }
    const bool too_stale = stale_bytes > stale_bytes_max(volume_.disk());
    if (open_.size() > kOpenRegionsMax) {
        checkpoint(Close::all);
    } else if (unsummarised_bytes_ > kUnsummarisedBytesMax) {
        checkpoint(Close::idle);
    } else if (too_stale) {
        // Removals fall anywhere, and each would pay a flush to open its region again.
        checkpoint(Close::empty);
    }
    for (const RegionId id : open_) {
        Region& open = region(id);
        // A large block is soon used again as it is.
        if (too_stale || (!open.layout().breed.large &&
                          open.stale_bytes() >= open.layout().whole.bytes / kStaleShare)) {
            open.discard_stale(volume_);
        }
    }
}

}  // namespace qufs::store
