// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "io/disk.hpp"

namespace qufs::history {

// A disk that starts with the contents of another, and keeps what is written to it in a temporary
// file. Without a base it starts blank.
[[nodiscard]] std::shared_ptr<Disk> overlay(std::shared_ptr<Disk> base);

}  // namespace qufs::history
