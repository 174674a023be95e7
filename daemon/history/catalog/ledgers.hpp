// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <memory>

#include "io/disk.hpp"

namespace qufs::history {

// Sparse files beside the catalog, which commits their states.
struct Ledgers {
    std::shared_ptr<Disk> index;
    std::shared_ptr<Disk> drops;
    std::shared_ptr<Disk> frees;
};

}  // namespace qufs::history
