// SPDX-License-Identifier: GPL-2.0-only
// umount.qufs: the helper that umount(8) runs. A mount's clones would keep it and its daemon alive,
// so this unmounts them first. Everything else is left to umount(8).
#include <fmt/core.h>
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <span>

#include "io/error.hpp"
#include "mount/clone_mounts.hpp"

namespace {

constexpr int kExitFailure = 32;

// umount(8) gives the mount point as the table has it.
void unmount_clones_of(std::string_view point, bool is_lazy) {
    using qufs::MountEntry;
    const std::vector<MountEntry> mounts = qufs::read_mount_table();
    const auto target = std::find_if(mounts.rbegin(), mounts.rend(),
                                     [&](const MountEntry& entry) { return entry.point == point; });
    if (target != mounts.rend() &&
        std::ranges::count(mounts, target->device, &MountEntry::device) == 1) {
        qufs::mount::unmount_clones(target->device, is_lazy ? MNT_DETACH : 0);
    }
}

}  // namespace

int main(int argc, char** argv) {
    try {
        const std::span<char*> given(argv + 1, argv + argc);
        std::vector<const char*> command{"umount", "--internal-only"};
        command.insert(command.end(), given.begin(), given.end());
        command.push_back(nullptr);
        const auto has = [&](std::string_view flag) {
            return std::ranges::count(given, flag) != 0;
        };
        if (!given.empty() && !has("-N") && ::geteuid() == 0) {
            unmount_clones_of(given.front(), has("-l"));
        }
        ::execv("/bin/umount", const_cast<char* const*>(command.data()));
        qufs::throw_errno("cannot run umount");
    } catch (const std::exception& error) {
        fmt::print(stderr, "umount.qufs: {}\n", error.what());
        return kExitFailure;
    }
}
