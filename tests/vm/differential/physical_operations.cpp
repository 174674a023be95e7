// SPDX-License-Identifier: GPL-2.0-only
// Questions whose answers depend on the allocator or the clock. No twin would agree on them, so
// they are put to the mount and to its own lower.
#include <dirent.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include <algorithm>

#include "operations.hpp"

namespace qufs::differential {
namespace {

Fd open_for_reading(Call& call, Likely likely, int flags = 0) {
    const Path path = call.path(likely);
    Fd file(openat(path.base, path.c_str(), O_RDONLY | O_NONBLOCK | flags));
    call.opened(file);
    return file;
}

void stat_exactly(Call& call) {
    const Path path = call.path(Likely::anything);
    struct statx status {};
    if (call.result("statx", statx(path.base, path.c_str(), AT_SYMLINK_NOFOLLOW,
                                   STATX_ALL | STATX_DIOALIGN, &status))) {
        call.outcome().add_physical(status);
    }
}

void seek_holes(Call& call) {
    const Fd file = open_for_reading(call, Likely::file);
    const off_t offset = call.offset();
    call.result("SEEK_DATA", lseek(file.get(), offset, SEEK_DATA));
    call.result("SEEK_HOLE", lseek(file.get(), offset, SEEK_HOLE));
    call.result("position", lseek(file.get(), 0, SEEK_CUR));
}

void map_extents(Call& call) {
    constexpr std::size_t kExtents = 32;
    const Fd file = open_for_reading(call, Likely::file);
    struct stat status {};
    // Even without qufs, XFS logs corruption when asked about a small directory or a FIFO.
    if (fstat(file.get(), &status) == 0 && !S_ISREG(status.st_mode)) {
        return;
    }
    auto& buffer = call.tools().buffer;
    const std::size_t size = sizeof(fiemap) + kExtents * sizeof(fiemap_extent);
    std::fill_n(buffer.begin(), size, 0);
    auto* request = reinterpret_cast<fiemap*>(buffer.data());
    request->fm_length = FIEMAP_MAX_OFFSET;
    request->fm_extent_count = kExtents;
    if (call.result("FIEMAP", ioctl(file.get(), FS_IOC_FIEMAP, request))) {
        call.outcome().add("extents", request->fm_mapped_extents);
        call.outcome().add_bytes("map", {buffer.data(), size});
    }
}

void get_generation(Call& call) {
    const Fd file = open_for_reading(call, Likely::anything);
    long generation = 0;
    call.result("GETVERSION", ioctl(file.get(), FS_IOC_GETVERSION, &generation));
    call.outcome().add("generation", generation);
}

// Order, inode numbers and positions, from the start and then from the first entry's position.
void list_exactly(Call& call) {
    const Fd directory = open_for_reading(call, Likely::directory, O_DIRECTORY);
    auto& buffer = call.tools().buffer;
    for (int pass = 0; pass < 2; ++pass) {
        std::fill_n(buffer.begin(), kBlock, 0);
        call.received("getdents", getdents64(directory.get(), buffer.data(), kBlock));
        const off_t second = reinterpret_cast<const dirent64*>(buffer.data())->d_off;
        call.result("seek", lseek(directory.get(), second, SEEK_SET));
    }
}

void stat_file_system(Call& call) {
    const Fd file = open_for_reading(call, Likely::anything, O_PATH);
    struct statfs status {};
    call.result("statfs", fstatfs(file.get(), &status));
    call.outcome().add("bsize", status.f_bsize);
    call.outcome().add("frsize", status.f_frsize);
    call.outcome().add("blocks", status.f_blocks);
    call.outcome().add("namelen", status.f_namelen);
    call.outcome().add("flags", status.f_flags);
}

}  // namespace

std::vector<Operation> physical_operations() {
    return {
        {"exact stat", 25, Reach::physical, stat_exactly},
        {"SEEK_HOLE", 8, Reach::physical, seek_holes},
        {"FIEMAP", 4, Reach::physical, map_extents},
        {"generation", 2, Reach::physical, get_generation},
        {"exact list", 4, Reach::physical, list_exactly},
        {"statfs", 2, Reach::physical, stat_file_system},
    };
}

}  // namespace qufs::differential
