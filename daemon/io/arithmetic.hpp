// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <algorithm>
#include <cstdint>

namespace qufs {

// The difference, or 0 if it would be negative.
[[nodiscard]] constexpr uint64_t minus(uint64_t left, uint64_t right) {
    return left - std::min(left, right);
}

}  // namespace qufs
