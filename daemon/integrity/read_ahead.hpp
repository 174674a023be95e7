// SPDX-License-Identifier: GPL-2.0-only
// Keeps a disk that is read past its cache busy while a segment is checked.
#pragma once

#include "io/disk.hpp"

namespace qufs::integrity {

// After a whole segment has been read, the next is read in the background. That copy serves one
// read at most, so a retry goes to the disk. For one thread, and for reading only.
[[nodiscard]] std::shared_ptr<Disk> read_ahead(std::shared_ptr<Disk> disk);

}  // namespace qufs::integrity
