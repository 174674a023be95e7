// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <array>
#include <cstdint>
#include <iosfwd>
#include <string>

#include "io/fd.hpp"
#include "support/files.hpp"
#include "support/process.hpp"

namespace qufs::test {

enum class LowerType { ext4, xfs, btrfs, tmpfs };

inline constexpr std::array all_lower_types{LowerType::ext4, LowerType::xfs, LowerType::btrfs,
                                            LowerType::tmpfs};

const char* name_of(LowerType type);
std::ostream& operator<<(std::ostream& stream, LowerType type);

struct LowerOptions {
    std::uint64_t size_mib = 512;  // XFS needs 300; only what is written takes memory
    Command mkfs_arguments{};      // such as {"-O", "quota"}
    std::string mount_options{};   // the file system's own, such as "usrquota"
};

// A fresh, mounted file system, on a loop device in memory unless it is tmpfs. Its root is empty
// (no lost+found), owned by root, with mode 0755. XFS has reflink. For a bare twin, make two.
//
// Destruction unmounts and checks it, and fails the test if it is still in use or is not clean.
class Lower {
  public:
    explicit Lower(LowerType type = LowerType::ext4, LowerOptions options = {});
    // On a block device, which keeps what it holds unless @fresh.
    Lower(LowerType type, Path device, bool fresh);
    Lower(const Lower&) = delete;
    Lower& operator=(const Lower&) = delete;
    ~Lower();

    [[nodiscard]] LowerType type() const { return type_; }
    [[nodiscard]] const Path& path() const { return path_; }
    [[nodiscard]] const Path& device() const { return device_; }  // empty for tmpfs
    Path operator/(const Path& name) const { return path_ / name; }

    // These two keep the contents, and so are not for tmpfs. unmount() returns once the kernel has
    // let go of the device.
    void unmount();
    void mount();

    // What the device holds now, which is what a power cut would leave. The file system is to be
    // at rest. restore() puts that back, and mounts it as after a crash.
    [[nodiscard]] Fd copy_device() const;
    void restore(const Fd& copy);

  private:
    void format();
    void check() const;

    LowerType type_;
    LowerOptions options_;
    Path path_;
    Path device_;
    Fd image_;
    Fd loop_;
    bool mounted_ = false;
};

// Attaches a new sparse file to a loop device. Both vanish when the device is last closed.
Fd attach_loop(std::uint64_t size_mib, Path& device);

// Tries again while the mount is busy, and throws if it stays so.
void unmount_when_idle(const Path& path);

}  // namespace qufs::test
