// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/remap.hpp"

#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include "io/file.hpp"
#include "io/time.hpp"

namespace qufs::integrity {
namespace {

// The argument of ext4's EXT4_IOC_MOVE_EXT, which is in no header that programs get.
struct ExtentMove {
    uint32_t reserved;
    uint32_t donor;
    uint64_t first_block;
    uint64_t donor_first_block;
    uint64_t blocks;
    uint64_t moved_blocks;
};

// XFS writes a shared block to a new place.
bool share(const LiveFile& live, uint64_t offset, int keeper) {
    const uint64_t rest = static_cast<uint64_t>(live.status.st_size) - offset;
    file_clone_range range{live.file.get(), offset, std::min<uint64_t>(rest, iron::kBlockBytes), 0};
    return ::ioctl(keeper, FICLONERANGE, &range) == 0;
}

bool exchange(const LiveFile& live, uint64_t offset, int keeper) {
    const auto block_bytes = static_cast<uint64_t>(live.status.st_blksize);
    const Fd file(::open(descriptor_path(live.file.get()).c_str(), O_RDWR | O_NOATIME | O_CLOEXEC));
    ExtentMove move{0, static_cast<uint32_t>(keeper),   offset / block_bytes,
                    0, iron::kBlockBytes / block_bytes, 0};
    return file && ::fallocate(keeper, 0, 0, iron::kBlockBytes) == 0 &&
           ::ioctl(file.get(), _IOWR('f', 15, ExtentMove), &move) == 0 && move.moved_blocks > 0;
}

}  // namespace

bool remap_block(const LiveFile& live, uint64_t offset, int quarantine) {
    const std::string name = fmt::format("{}-{}-{}", live.seal_name(), offset, current_time_ns());
    const Fd keeper(::openat(quarantine, name.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0));
    if (keeper && (share(live, offset, keeper.get()) || exchange(live, offset, keeper.get()))) {
        return true;
    }
    ::unlinkat(quarantine, name.c_str(), 0);
    return false;
}

}  // namespace qufs::integrity
