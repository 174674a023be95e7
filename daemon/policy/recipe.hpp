// SPDX-License-Identifier: GPL-2.0-only
// One piece of generated content: what to make it from, how, and for whom.
#pragma once

#include "policy/plugin.hpp"

namespace qufs::policy {

enum class Purpose : std::uint8_t {
    kDemand,      // a caller waits for it
    kPrefetch,    // a caller waits, but for something else
    kBackground,  // nobody waits
};

struct Recipe {
    Plugin& plugin;
    const std::vector<Setting>& settings;
    std::string argument;
    std::string origin_name;
    int origin = -1;  // may be O_PATH
    Purpose purpose = Purpose::kDemand;
    std::uint32_t flags = 0;  // QUFS_CONTENT_*
    std::uint32_t eviction = QUFS_EVICT_NORMALLY;
    std::string path{};  // the origin's, from the lower root
    int container = -1;  // that holds the origin, if one does
};

// Whether a content has a flag that counts only together with QUFS_CONTENT_FALL_BACK.
[[nodiscard]] inline bool has(std::uint32_t flags, std::uint32_t flag) {
    return (flags & QUFS_CONTENT_FALL_BACK) != 0 && (flags & flag) != 0;
}

struct Output {
    Fd data;              // complete; none if the policy refused
    std::string refusal;  // why it did
};

}  // namespace qufs::policy
