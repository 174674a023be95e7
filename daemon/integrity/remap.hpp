// SPDX-License-Identifier: GPL-2.0-only
// Taking a bad sector out of a file. It goes to a file in `quarantine`, where it stays allocated,
// so that the lower gives it to nobody else.
#pragma once

#include "integrity/seals.hpp"

namespace qufs::integrity {

// Returns whether the block at the offset has a new place, or will get one when it is next written.
// On ext4 the right bytes must be in the page cache. Neither way moves the file's times.
[[nodiscard]] bool remap_block(const LiveFile& live, uint64_t offset, int quarantine);

}  // namespace qufs::integrity
