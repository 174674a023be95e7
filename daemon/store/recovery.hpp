// SPDX-License-Identifier: GPL-2.0-only
// Rebuilds one region's state from nothing but the region. Reads only.
#pragma once

#include <memory>

#include "store/region.hpp"

namespace qufs::store {

// Trusts the head and the summary of a closed region. Empty if either is unreadable or not whole.
[[nodiscard]] std::unique_ptr<Region> load_region(const Volume& volume, const Layout& layout);

struct Recovered {
    std::unique_ptr<Region> region;  // open, or damaged if there is damage
    std::vector<PlacedOnode> objects;
    std::optional<RegionDamage> damage;
    uint64_t newest_generation = 0;
    uint64_t first_generation = 1;
};

enum class Scrutiny {
    crash,       // verifies what is newer than the summary, and the rest if anything is amiss
    corruption,  // verifies every object against its name
};

// Scans the onodes and the delete log of a region that the superblock has in this state.
[[nodiscard]] Recovered recover_region(const Volume& volume, const Layout& layout,
                                       RegionState state, Scrutiny scrutiny);

}  // namespace qufs::store
