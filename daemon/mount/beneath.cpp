// SPDX-License-Identifier: GPL-2.0-only
#include "mount/beneath.hpp"

#include <sched.h>
#include <sys/mount.h>

#include <algorithm>
#include <future>

#include "io/error.hpp"
#include "io/mount_table.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::mount {

void run_beneath(const std::string& path, const std::function<void()>& function) {
    std::vector<MountEntry> covers = read_mount_table();
    std::erase_if(covers, [&](const MountEntry& entry) {
        return entry.type != "qufs" || !is_within(path, entry.point);
    });
    std::ranges::reverse(covers);
    std::async(std::launch::async, [&] {
        if (!covers.empty()) {
            checked(::unshare(CLONE_NEWNS), "cannot make a mount namespace");
            checked(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr),
                    "cannot make a mount namespace private");
        }
        for (const MountEntry& cover : covers) {
            checked(::umount2(cover.point.c_str(), MNT_DETACH),
                    "cannot look beneath " + quote(cover.point));
        }
        function();
    }).get();
}

}  // namespace qufs::mount
