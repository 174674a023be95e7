// SPDX-License-Identifier: GPL-2.0-only
// Opening reads the summary of each closed region, and scans only the others.
#include <algorithm>

#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {
namespace {

// With the superblock lost, the last generation may have been in a region that is lost too.
constexpr uint64_t kGenerationLeap = uint64_t{1} << 32U;

}  // namespace

Store::Engine::Engine(std::shared_ptr<Disk> disk, const Options& options)
    : volume_(std::move(disk), options.access), superblock_(volume_, options) {
    const std::string map = superblock_.map();
    if (map.size() > volume_.regions_max()) {
        throw Error(EUCLEAN, volume_.disk().name() + " is smaller than the store that it holds");
    }
    if (volume_.writable()) {
        // What a killed process wrote is visible, but must be durable before it is relied upon.
        volume_.flush();
    }
    regions_.resize(map.size());
    std::vector<std::pair<Layout, RegionState>> to_scan;
    for (size_t index = 0; index < map.size(); ++index) {
        const auto state = static_cast<RegionState>(map[index] & kRegionStateMask);
        if (state == RegionState{kRegionFree}) {
            continue;
        }
        const Layout layout =
            volume_.layout(static_cast<RegionId>(index), Breed::from_bits(map[index]));
        if (auto loaded = state == RegionState::closed ? load_region(volume_, layout) : nullptr) {
            install(std::move(loaded));
        } else {
            to_scan.emplace_back(layout, state);
        }
    }

    // Of two copies the later one goes, which should be the one in a damaged region.
    std::stable_partition(to_scan.begin(), to_scan.end(),
                          [](const auto& region) { return region.second == RegionState::open; });
    uint64_t newest = superblock_.generation_bound();
    for (const auto& [layout, state] : to_scan) {
        Recovered recovered = recover_region(volume_, layout, state, Scrutiny::crash);
        newest = std::max(newest, recovered.newest_generation);
        map_changed_ |= recovered.region->state() != state;
        install(std::move(recovered.region));
        drop_duplicates(region(layout.id), recovered.objects);
    }
    generation_ = newest + 1 + (superblock_.rebuilt() ? kGenerationLeap : 0);
    map_changed_ |= !superblock_.was_whole();

    if (volume_.writable()) {
        publish_map();
        // Writes that the crash cut short must be gone before a later generation begins.
        checkpoint(Close::idle);
    }
}

Store::Engine::~Engine() {
    if (volume_.writable() && touched_.empty()) {
        try {
            checkpoint(Close::all);
            volume_.flush();
        } catch (const std::exception&) {
            // The next opening recovers the regions that stay open.
        }
    }
}

void Store::Engine::install(std::unique_ptr<Region> region) {
    const RegionId id = region->layout().id;
    const auto index = static_cast<size_t>(id);
    const std::unique_lock lock(index_);
    regions_.resize(std::max(regions_.size(), index + 1));
    if (regions_[index]) {
        forget_entries(*regions_[index]);
    }
    for (size_t slot = 0; slot < region->tags().size(); ++slot) {
        if (const uint32_t tag = region->tags()[slot]; tag != 0) {
            table_.insert(tag, {id, static_cast<uint16_t>(slot)});
        }
    }
    if (region->state() == RegionState::open) {
        open_.insert(id);
    } else {
        open_.erase(id);
    }
    regions_[index] = std::move(region);
    census_.reset();
}

void Store::Engine::forget_entries(const Region& region) {
    for (size_t slot = 0; slot < region.tags().size(); ++slot) {
        if (const uint32_t tag = region.tags()[slot]; tag != 0) {
            table_.erase(tag, {region.layout().id, static_cast<uint16_t>(slot)});
        }
    }
}

void Store::Engine::drop_duplicates(Region& region, const std::vector<PlacedOnode>& objects) {
    for (const PlacedOnode& object : objects) {
        const OnodeId id{region.layout().id, static_cast<uint16_t>(object.slot)};
        if (table_.find(region.tags()[object.slot]).size() > 1 &&
            intact_copy(object.onode.name, id)) {
            release(region, object);
        }
    }
}

}  // namespace qufs::store
