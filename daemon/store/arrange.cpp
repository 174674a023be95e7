// SPDX-License-Identifier: GPL-2.0-only
// Moving objects on request: together, for reading in order, or toward the start of the disk.
#include <algorithm>

#include "store/engine.hpp"

namespace qufs::store {
namespace {

constexpr uint64_t kSkipBytesMax = 64 << 10;    // that a read passes over without a seek
constexpr uint64_t kExtentBytesGood = 1 << 20;  // a seek for each costs a disk under half its time

bool has_dead_bytes(const Region& region) {
    constexpr uint64_t kRoundingBytes = 32 << 10;
    const uint64_t needed = region.stored_bytes() + region.layout().front().bytes;
    return region.occupied_bytes() > needed + needed / 16 + kRoundingBytes;
}

}  // namespace

std::vector<Store::Engine::Copy> Store::Engine::first_copies(std::span<const Name> names) const {
    std::vector<Copy> objects;
    for (const Name& name : names) {
        if (const Copies copies = copies_of(name); !copies.found.empty()) {
            objects.push_back(copies.found.front());
        }
    }
    return objects;
}

uint64_t Store::Engine::count_extents(std::span<const Copy> objects) const {
    uint64_t extents = 0;
    uint64_t end = 0;
    for (const auto& [region, object] : objects) {
        for (const DiskRange& range : reader(*region).data_ranges(object)) {
            extents += range.offset < end || range.offset > end + kSkipBytesMax ? 1 : 0;
            end = range.offset + range.bytes;
        }
    }
    return extents;
}

Gathered Store::Engine::gather(std::span<const Name> names, bool dry_run) {
    const std::vector<Copy> objects = first_copies(names);
    uint64_t bytes = 0;
    for (const Copy& copy : objects) {
        bytes += stored_bytes(copy.object.onode);
    }
    const uint64_t extents = count_extents(objects);
    // Even fresh space may come in two regions.
    const uint64_t good = 2 + bytes / kExtentBytesGood;
    if (extents <= good) {
        return {extents, extents, 0};
    }
    if (dry_run) {
        return {extents, 1, bytes};
    }
    move(objects, {.fresh = true});
    return {extents, count_extents(first_copies(names)), bytes};
}

Region* Store::Engine::last_region() const {
    const auto last = std::find_if(regions_.rbegin(), regions_.rend(),
                                   [](const auto& region) { return region != nullptr; });
    return last == regions_.rend() ? nullptr : last->get();
}

void Store::Engine::shrink(Shrinking& progress) {
    using Phase = Shrinking::Phase;
    const auto empty = [&](Region& victim, size_t below) {
        const uint64_t before = victim.stored_bytes();
        const bool emptied = victim.state() != RegionState::damaged && empty_region(victim, below);
        progress.moved_bytes += before - victim.stored_bytes();
        checkpoint(Close::all);
        return emptied;
    };
    while (progress.phase == Phase::packing && progress.region < regions_.size()) {
        Region* victim = regions_[progress.region++].get();
        if (victim != nullptr && has_dead_bytes(*victim)) {
            empty(*victim, SIZE_MAX);
            return;
        }
    }
    progress.phase = Phase::lowering;
    checkpoint(Close::all);
    if (Region* last = last_region();
        last != nullptr && empty(*last, static_cast<size_t>(last->layout().id))) {
        return;
    }
    if (const Region* last = last_region()) {
        volume_.shorten(last->layout().whole.offset + last->layout().whole.bytes);
    }
    progress.phase = Phase::done;
}

}  // namespace qufs::store
