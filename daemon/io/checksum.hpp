// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <span>

namespace qufs {

// Continues from the checksum of earlier bytes.
[[nodiscard]] uint32_t crc32c(std::span<const char> bytes, uint32_t earlier = 0);

}  // namespace qufs
