// SPDX-License-Identifier: GPL-2.0-only
#include "reclaim/activity.hpp"

#include <fmt/format.h>
#include <linux/btrfs.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

#include <filesystem>

#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::reclaim {
namespace {

// Its st_dev is no disk's.
std::vector<std::string> disks_of_btrfs(int directory) {
    const Fd open(::openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    btrfs_ioctl_fs_info_args information{};
    if (::ioctl(open.get(), BTRFS_IOC_FS_INFO, &information) < 0) {
        return {};
    }
    std::string uuid = to_hex({reinterpret_cast<const char*>(information.fsid), BTRFS_FSID_SIZE});
    for (const size_t dash : {8, 13, 18, 23}) {
        uuid.insert(dash, 1, '-');
    }
    std::vector<std::string> files;
    std::error_code absent;
    for (const auto& disk :
         std::filesystem::directory_iterator("/sys/fs/btrfs/" + uuid + "/devices", absent)) {
        files.push_back(disk.path() / "stat");
    }
    return files;
}

}  // namespace

Activity::Activity(int directory) {
    const dev_t device = stat_of(directory).st_dev;
    files_ =
        major(device) == 0
            ? disks_of_btrfs(directory)
            : std::vector{fmt::format("/sys/dev/block/{}:{}/stat", major(device), minor(device))};
}

uint64_t Activity::count() const {
    constexpr size_t kReads = 0;
    constexpr size_t kWrites = 4;
    uint64_t count = 0;
    for (const std::string& file : files_) {
        const std::string text = try_read(file).value_or("");
        if (const auto fields = split(text, " \n"); fields.size() > kWrites) {
            count += parse_number<uint64_t>(fields[kReads]).value_or(0) +
                     parse_number<uint64_t>(fields[kWrites]).value_or(0);
        }
    }
    return count;
}

}  // namespace qufs::reclaim
