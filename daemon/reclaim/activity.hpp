// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace qufs::reclaim {

// The I/O of the disks under a file system, whoever does it. One with no disk always seems idle.
class Activity {
  public:
    explicit Activity(int directory);

    // Rises with each request that is completed.
    [[nodiscard]] uint64_t count() const;

  private:
    std::vector<std::string> files_;  // in /sys
};

}  // namespace qufs::reclaim
