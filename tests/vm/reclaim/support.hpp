// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "support/io.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {

// As df tells, once the file system has counted what it has freed.
[[nodiscard]] uint64_t used_bytes(const Lower& lower);

// Writes bytes that neither compress nor repeat. Returns 0, or the errno that stopped it.
[[nodiscard]] int write_noise(const Path& path, size_t mebibytes, unsigned seed);
// Leaves no block free, even for root.
void fill(const Path& path);

}  // namespace qufs::test
