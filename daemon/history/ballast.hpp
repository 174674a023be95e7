// SPDX-License-Identifier: GPL-2.0-only
// Freeing space takes a consistency point, and that takes space. Two files hold some back.
#pragma once

#include <cstdint>

namespace qufs::history {

inline constexpr uint64_t kBallastBytes = uint64_t{1} << 20;

enum class Ballast {
    ordinary,  // for whatever meets a full lower
    last,      // only for what frees space, and laid again before other writers take it
};

// The descriptor is the state directory's. This lays as much as there is room for.
void lay_ballast(int state, Ballast which);
// Returns whether it was there.
bool drop_ballast(int state, Ballast which);

}  // namespace qufs::history
