// SPDX-License-Identifier: GPL-2.0-only
// Where a mount's clones are in the mount table. A clone is an overlay whose source names the mount
// and the clone. Its line is a qufs mount under /run, which only root can reach.
#pragma once

#include <optional>

#include "io/mount_table.hpp"

namespace qufs::mount {

struct CloneId {
    dev_t mount = 0;
    int64_t number = 0;

    [[nodiscard]] std::string source() const;
    [[nodiscard]] std::string line_point() const;

    bool operator==(const CloneId&) const = default;
};

// Empty unless the entry is a clone's overlay.
[[nodiscard]] std::optional<CloneId> clone_of(const MountEntry& entry);
[[nodiscard]] bool is_line(const MountEntry& entry);

// Wherever it is mounted. `flags` are those of umount2(). These throw if it is in use.
void unmount_overlay(CloneId clone, int flags = 0);
void unmount_line(CloneId clone, int flags = 0);
void unmount_clones(dev_t mount, int flags = 0);

}  // namespace qufs::mount
