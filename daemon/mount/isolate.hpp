// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>
#include <vector>

#include "io/mount_table.hpp"

namespace qufs::mount {

// Whether a daemon that uses these directories, and the system's own, needs this mount.
[[nodiscard]] bool is_needed(const MountEntry& entry, const std::vector<std::string>& directories);

// Moves the process, which must have one thread, into a private mount namespace that holds only the
// mounts it needs. It can then neither wait on a qufs mount nor keep an unmounted disk in use.
void isolate(const std::vector<std::string>& directories);

}  // namespace qufs::mount
