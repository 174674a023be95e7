// SPDX-License-Identifier: GPL-2.0-only
// What who-owns says of sectors inside the store. A block may have any number of owners, so they
// are printed as they arrive.
#pragma once

#include <span>

#include "cli/base/client.hpp"

namespace qufs::cli {

struct StoreRange {
    uint64_t offset = 0;
    uint64_t bytes = 0;
};

// Prints the text, or with --json the result, and adds the versions that have bytes in each range.
// Returns what is left of the command's result.
[[nodiscard]] Json print_with_holders(const Invocation& invocation, const Client& client,
                                      const Json& result, const std::string& text,
                                      std::span<const StoreRange> ranges);

}  // namespace qufs::cli
