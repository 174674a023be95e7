// SPDX-License-Identifier: GPL-2.0-only
#include "mount/isolate.hpp"

#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "io/path.hpp"
#include "mount/clone_mounts.hpp"

namespace qufs::mount {
namespace {

// Libraries, accounts and the kernel's interfaces: everything mounted beneath these stays.
constexpr std::array kSystemTrees{"/bin", "/dev", "/etc",  "/lib", "/lib64",
                                  "/nix", "/opt", "/proc", "/sys", "/usr"};
// The log, and the sockets of name services: only the mounts that hold these stay.
constexpr std::array kSystemDirectories{"/run/qufs", "/run/systemd", "/var/lib/sss", "/var/run"};

// Outermost first, so that no path is walked through a mount that may not respond.
bool detach_unneeded(const std::vector<std::string>& directories) {
    std::vector<MountEntry> mounts = read_mount_table();
    std::ranges::sort(mounts, {}, &MountEntry::point);
    std::vector<std::string> detached;
    for (const MountEntry& entry : mounts) {
        const auto holds_it = [&](const auto& point) { return is_within(entry.point, point); };
        if (!is_needed(entry, directories) && std::ranges::none_of(detached, holds_it) &&
            ::umount2(entry.point.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW) == 0) {
            detached.push_back(entry.point);
        }
    }
    return !detached.empty();
}

}  // namespace

bool is_needed(const MountEntry& entry, const std::vector<std::string>& directories) {
    const auto holds = [&](std::string_view path) { return is_within(path, entry.point); };
    const auto is_under = [&](std::string_view tree) { return is_within(entry.point, tree); };
    if (entry.type == "qufs" || clone_of(entry)) {
        return entry.point == "/";
    }
    return std::ranges::any_of(kSystemTrees, is_under) ||
           std::ranges::any_of(kSystemDirectories, holds) ||
           std::ranges::any_of(directories, holds);
}

void isolate(const std::vector<std::string>& directories) {
    checked(::chdir("/"), "cannot enter /");
    checked(::unshare(CLONE_NEWNS), "cannot make a mount namespace");
    checked(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr),
            "cannot make the daemon's mounts private (is / a mount point?)");
    // Each pass may uncover mounts that were hidden beneath others.
    while (detach_unneeded(directories)) {
    }
}

}  // namespace qufs::mount
