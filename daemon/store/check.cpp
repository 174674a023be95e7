// SPDX-License-Identifier: GPL-2.0-only
// Corruption recovery, one region at a time. Opening only marks a region as damaged and works
// around the damage, because the cause may pass; what is lost is given up here.
#include <algorithm>

#include "io/arithmetic.hpp"
#include "store/engine.hpp"

namespace qufs::store {

std::optional<Verified> Store::verify(uint32_t number,
                                      const std::function<void(DiskRange)>& prepare) const {
    Engine& engine = *engine_;
    const std::lock_guard writer(engine.writer_);
    if (number >= std::max<size_t>(engine.regions_.size(), 1)) {
        return std::nullopt;
    }
    engine.catch_up();
    const uint64_t bytes = engine.volume_.label().region_bytes;
    const uint64_t end = kFirstRegionOffset + (uint64_t{number} + 1) * bytes;
    const uint64_t start = number == 0 ? 0 : end - bytes;
    prepare({start, end - start});
    const Region* region =
        number < engine.regions_.size() ? engine.regions_[number].get() : nullptr;
    if (region == nullptr) {
        return Verified{};
    }
    const std::vector<PlacedOnode> objects = engine.objects_in(*region).objects;
    Verified verified{region->stored_bytes(), {}, minus(region->objects(), objects.size())};
    for (const PlacedOnode& object : objects) {
        if (engine.reader(*region).examine(object, Reader::Proof::checksum) !=
                Reader::Condition::intact &&
            !engine.intact_copy(object.onode.name)) {
            verified.damaged.push_back(object.onode.name);
        }
    }
    if (region->state() == RegionState::closed && !load_region(engine.volume_, region->layout())) {
        ++verified.unnamed;
    }
    return verified;
}

CheckReport Store::Engine::check() {
    const bool repairs = volume_.access() == Access::read_write;
    CheckReport report;
    report.superblock_damaged = superblock_.check();
    if (repairs) {
        // Rot may also pass for a torn write, so both copies are always renewed.
        map_changed_ = true;
        sync();
        checkpoint(Close::all);
    }
    for (size_t index = 0; index < regions_.size(); ++index) {
        if (!regions_[index]) {
            continue;
        }
        const Layout layout = regions_[index]->layout();
        const auto state = static_cast<RegionState>(superblock_.map()[index] & kRegionStateMask);
        Recovered recovered = recover_region(volume_, layout, state, Scrutiny::corruption);
        if (!recovered.damage && repairs && !recovered.region->same_contents(region(layout.id))) {
            recovered.damage = {layout.id, "a summary that disagrees with the onodes", {}, 0};
        }
        if (!recovered.damage) {
            if (repairs) {
                drop_duplicates(region(layout.id), recovered.objects);
            }
            continue;
        }
        report.regions.push_back(*recovered.damage);
        install(std::move(recovered.region));
        if (repairs) {
            drop_duplicates(region(layout.id), recovered.objects);
            repair(region(layout.id), recovered.first_generation);
        }
    }
    if (repairs) {
        checkpoint(Close::all);
    }
    for (RegionDamage& damage : report.regions) {
        std::erase_if(damage.lost, [&](const Name& name) { return intact_copy(name).has_value(); });
    }
    for (const std::unique_ptr<Region>& region : regions_) {
        report.objects += region ? region->objects() : 0;
        report.bytes += region ? region->content_bytes() : 0;
    }
    return report;
}

// The region stays marked until all is done. The delete log goes last, when nothing needs it.
void Store::Engine::repair(Region& region, uint64_t first_generation) {
    set_state(region, RegionState::damaged);
    map_changed_ = true;
    touch(region);
    commit();

    WriteBatch summary;
    region.write_summary(volume_, generation_ - 1, summary);
    volume_.write(summary);
    volume_.flush();
    region.summary_is_durable();

    WriteBatch head;
    region.write_head(volume_, first_generation, head);
    volume_.write(head);
    volume_.flush();
    set_state(region, RegionState::open);
}

}  // namespace qufs::store
