// SPDX-License-Identifier: GPL-2.0-only
// qufs and its peers, each over an ext4 that is made and mounted in the same way.
#pragma once

#include <sys/statvfs.h>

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

// A new ext4, xfs, btrfs or nilfs2 on the device, with an empty directory that the user "trusted"
// owns.
class Disk {
  public:
    explicit Disk(const Path& device, const std::string& type = "ext4",
                  const std::string& ext4_feature = "");
    Disk(const Disk&) = delete;
    Disk& operator=(const Disk&) = delete;
    ~Disk();

    [[nodiscard]] const Path& root() const { return root_; }
    [[nodiscard]] Path tree() const { return root_ / "tree"; }
    [[nodiscard]] struct statvfs space() const;

  private:
    Path root_;
};

// A disk's tree, seen through a layer. For overlayfs the tree is the upper layer, over an empty
// lower one: its cheapest case, with no copy-up and no merged directory. For ext4 it is bound. qufs
// keeps no history and frees inline, so that it leaves no work for later.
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

// What the benchmarks of freeing compare: qufs over ext4, and two file systems bare.
struct Freer {
    const char* name;
    const char* lower;
    const char* reclaim = nullptr;  // the setting, if qufs is mounted
};

inline constexpr std::array freers{Freer{"ext4", "ext4"}, Freer{"XFS", "xfs"},
                                   Freer{"qufs, inline", "ext4", "inline"},
                                   Freer{"qufs, batched", "ext4", "batched"}};
inline constexpr size_t batched_freer = freers.size() - 1;

[[nodiscard]] std::vector<std::string> freer_names();

// A disk's tree, as a freer shows it.
class FreerStack {
  public:
    FreerStack(const Disk& disk, const Freer& freer, const std::string& options);

    Path operator/(const Path& name) const { return (mount_ ? mount_->path() : tree_) / name; }
    // Null for a bare file system.
    [[nodiscard]] const test::Mount* mount() const { return mount_ ? &*mount_ : nullptr; }

  private:
    Path tree_;
    std::optional<test::Mount> mount_;
};

// Drops cached dentries and inodes, and so the module's answers, but not the page cache.
void forget_names();

}  // namespace qufs::bench
