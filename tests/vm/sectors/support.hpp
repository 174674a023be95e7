// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <optional>

#include "support/mount.hpp"
#include "support/report.hpp"

namespace qufs::test {

// A loop device whose only partition, with a file system, starts at this sector.
class PartitionedDisk {
  public:
    static constexpr uint64_t start = 10'240;
    static constexpr uint64_t sectors = 262'144;

    PartitionedDisk();

    [[nodiscard]] const Path& disk() const { return disk_; }
    [[nodiscard]] const Lower& lower() const { return *lower_; }

  private:
    Path disk_;
    Fd loop_;
    std::optional<Lower> lower_;
};

// Writes blocks of 4 KiB that each begin with the label and their offset, and syncs them.
void write_labelled(const Path& path, const std::string& label, size_t blocks, uint64_t offset = 0);

// The sector of the file's own device that has this byte, by FIBMAP.
[[nodiscard]] uint64_t sector_of(const Path& lower_path, uint64_t offset = 0);

[[nodiscard]] Report who_owns(const Mount& mount, uint64_t sector, const Command& more = {});

}  // namespace qufs::test
