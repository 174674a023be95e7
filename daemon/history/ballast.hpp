// SPDX-License-Identifier: GPL-2.0-only
// Freeing space takes a consistency point, and that takes space. Two files hold some back.
#pragma once

#include <cstdint>

namespace qufs::history {

inline constexpr uint64_t kBallastBytes = uint64_t{1} << 20;

enum class Ballast {
    ordinary,  // for whatever meets a full lower
    last,      // only for an administrator's way out, since other writers soon take what is freed
};

// The descriptor is the state directory's. This does nothing if there is no room.
void lay_ballast(int state);
// Returns whether it was there.
bool drop_ballast(int state, Ballast which);

}  // namespace qufs::history
