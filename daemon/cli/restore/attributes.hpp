// SPDX-License-Identifier: GPL-2.0-only
// The owner, mode, times and extended attributes of a file. Descriptors may be O_PATH, of any type.
#pragma once

#include "cli/restore/tree.hpp"

namespace qufs::cli {

// The access time does not count.
[[nodiscard]] bool has_attributes(int file, const Node& node);

// Sets all that the caller may, and returns a sentence for each thing that it may not. Rights that
// were meant for an owner, a group or an ACL that cannot be restored are not given to another.
[[nodiscard]] std::vector<std::string> apply_attributes(int file, const Node& node);

}  // namespace qufs::cli
