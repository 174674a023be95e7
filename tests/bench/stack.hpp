// SPDX-License-Identifier: GPL-2.0-only
// qufs and its peers, each over an ext4 that is made and mounted in the same way.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "support/mount.hpp"

namespace qufs::bench {

using test::Path;

// In the order of the tables' columns.
enum Layer : size_t { ext4, overlayfs, bindfs, qufs };

inline constexpr std::array all_layers{ext4, overlayfs, bindfs, qufs};

[[nodiscard]] std::vector<std::string> layer_names();

// A RAM disk that nothing has used.
[[nodiscard]] Path new_ram_disk();

// The guest's virtio disk.
[[nodiscard]] Path real_disk();

// A new ext4, btrfs or nilfs2 on the device, with an empty directory that the user "trusted" owns.
class Disk {
  public:
    explicit Disk(const Path& device, const std::string& type = "ext4");
    Disk(const Disk&) = delete;
    Disk& operator=(const Disk&) = delete;
    ~Disk();

    [[nodiscard]] const Path& root() const { return root_; }
    [[nodiscard]] Path tree() const { return root_ / "tree"; }

  private:
    Path root_;
};

// A disk's tree, seen through a layer. For overlayfs the tree is the upper layer, over an empty
// lower one: its cheapest case, with no copy-up and no merged directory. For ext4 it is bound.
class Stack {
  public:
    Stack(const Disk& disk, Layer layer);
    Stack(const Stack&) = delete;
    Stack& operator=(const Stack&) = delete;
    ~Stack();

    [[nodiscard]] const Path& path() const { return path_; }
    Path operator/(const Path& name) const { return path_ / name; }

    // Only for the layer qufs.
    [[nodiscard]] const test::Mount& mount() const;

  private:
    Path path_;
    std::optional<test::Mount> mount_;
    std::optional<test::Process> server_;
};

// A layer with a RAM disk of its own.
struct RamStack {
    explicit RamStack(Layer layer) : disk(new_ram_disk()), top(disk, layer) {}

    Disk disk;
    Stack top;
};

// Drops cached dentries and inodes, and so the module's answers, but not the page cache.
void forget_names();

}  // namespace qufs::bench
