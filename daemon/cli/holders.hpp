// SPDX-License-Identifier: GPL-2.0-only
// What who-owns says of sectors inside the store.
#pragma once

#include "cli/client.hpp"

namespace qufs::cli {

// The versions that have bytes in this range of the store, and what else is there.
[[nodiscard]] Json holders_of(const Client& client, uint64_t offset, uint64_t bytes);
[[nodiscard]] std::string render_holders(const Json& holders);

}  // namespace qufs::cli
