// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <optional>

namespace qufs {

// Where on its device the file has this byte, or else the next that has a place. Empty if there is
// none, or the file system does not tell.
[[nodiscard]] std::optional<uint64_t> address_of(int file, uint64_t offset);

}  // namespace qufs
