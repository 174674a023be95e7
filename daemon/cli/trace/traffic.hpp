// SPDX-License-Identifier: GPL-2.0-only
// Shares out a trace's transfers among the owners of their sectors.
#pragma once

#include "cli/trace/events.hpp"
#include "sectors/owners.hpp"

namespace qufs::cli {

struct Flow {
    uint64_t bytes = 0;
    uint64_t transfers = 0;
    // Those that began at the sector where the same file's last one, in this direction, had ended.
    uint64_t sequential = 0;
};

struct Traffic {
    const sectors::Owner* owner = nullptr;  // null for the sectors of no file
    Flow read{};
    Flow written{};
};

// In order, and apart.
[[nodiscard]] std::vector<sectors::Sectors> touched_by(std::span<const Transfer> transfers);

// The owners are by sector. A shared sector counts for its first. The busiest file comes first.
[[nodiscard]] std::vector<Traffic> share_out(std::span<const Transfer> transfers,
                                             std::span<const sectors::Owner> owners);

}  // namespace qufs::cli
