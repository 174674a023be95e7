// SPDX-License-Identifier: GPL-2.0-only
// Region cleaning. An object's new copy is durable before the old one is released.
#include <algorithm>

#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {
namespace {

constexpr uint64_t kMoveBatchBytes = 1 << 20;

// The part of a region that its objects would need if they were packed.
double fill(const Region& region) {
    const Layout& layout = region.layout();
    const double slots = static_cast<double>(region.objects()) / layout.slots;
    if (layout.breed.large) {
        return slots;
    }
    const uint64_t data_bytes = region.stored_bytes() - region.objects() * sizeof(Onode);
    return std::max(slots,
                    static_cast<double>(data_bytes) / static_cast<double>(layout.data.bytes));
}

}  // namespace

// If half of the blocks that it holds are dead bytes, or if it is half empty and the other regions
// of its breed have ample room.
bool Store::Engine::is_worth_emptying(const Region& victim) const {
    const Layout& layout = victim.layout();
    if (victim.occupied_bytes() > 2 * (victim.stored_bytes() + layout.front().bytes)) {
        return true;
    }
    double room = 0;
    for (const std::unique_ptr<Region>& other : regions_) {
        if (other && other.get() != &victim && other->layout().breed == layout.breed &&
            other->state() != RegionState::damaged) {
            room += std::min(static_cast<double>(other->free_slots()) / layout.slots,
                             static_cast<double>(other->blocks().free_blocks()) / layout.blocks);
        }
    }
    return fill(victim) <= 0.5 && room >= fill(victim) * (layout.breed.large ? 1 : 1.5);
}

// Damaged and unreadable objects stay where they are, for check() to report.
void Store::Engine::move(std::span<const Copy> objects, const Aim& aim) {
    for (auto next = objects.begin(); next != objects.end();) {
        Objects copies;
        std::vector<const Copy*> moved;
        for (uint64_t bytes = 0; next != objects.end() && bytes < kMoveBatchBytes; ++next) {
            const Onode& onode = next->object.onode;
            try {
                copies.push_back(wrap(onode, reader(*next->region).encoded(next->object).span()));
            } catch (const Error&) {
                continue;
            }
            moved.push_back(&*next);
            bytes += stored_bytes(onode);
        }
        write_objects(copies, aim);
        commit();
        for (const Copy* old : moved) {
            release(*old->region, old->object);
        }
    }
}

bool Store::Engine::empty_region(Region& victim, size_t below) {
    std::vector<Copy> objects;
    for (const PlacedOnode& object : objects_in(victim).objects) {
        objects.push_back({&victim, object});
    }
    try {
        move(objects, {.avoid = &victim, .below = below});
    } catch (const Error& error) {
        if (error.code() != ENOSPC) {
            throw;
        }
    }
    return victim.objects() == 0;
}

size_t Store::Engine::clean(uint64_t move_bytes_max) {
    size_t freed = checkpoint(Close::all);
    std::vector<std::pair<double, RegionId>> sparsest;
    for (const std::unique_ptr<Region>& region : regions_) {
        if (region && region->state() != RegionState::damaged && fill(*region) <= 0.5) {
            sparsest.emplace_back(fill(*region), region->layout().id);
        }
    }
    std::ranges::sort(sparsest);
    for (const auto& [ignored, id] : sparsest) {
        Region* victim = regions_[static_cast<size_t>(id)].get();
        if (victim == nullptr || victim->stored_bytes() > move_bytes_max ||
            !is_worth_emptying(*victim)) {
            continue;
        }
        move_bytes_max -= victim->stored_bytes();
        empty_region(*victim);
        freed += checkpoint(Close::idle);
    }
    return freed + checkpoint(Close::all);
}

}  // namespace qufs::store
