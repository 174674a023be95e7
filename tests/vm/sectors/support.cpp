// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/support.hpp"

#include <linux/blkpg.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <sys/ioctl.h>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {

PartitionedDisk::PartitionedDisk() : loop_(attach_loop(160, disk_)) {
    loop_info64 status{};
    checked(::ioctl(loop_.get(), LOOP_GET_STATUS64, &status), "examine " + disk_.native());
    status.lo_flags |= LO_FLAGS_PARTSCAN;
    checked(::ioctl(loop_.get(), LOOP_SET_STATUS64, &status), "allow partitions");
    blkpg_partition partition{};
    partition.start = start * 512;
    partition.length = sectors * 512;
    partition.pno = 1;
    blkpg_ioctl_arg request{BLKPG_ADD_PARTITION, 0, sizeof(partition), &partition};
    checked(::ioctl(loop_.get(), BLKPG, &request), "add a partition");
    lower_.emplace(LowerType::ext4, disk_.native() + "p1", true);
}

void write_labelled(const Path& path, const std::string& label, size_t blocks, uint64_t offset) {
    std::string bytes;
    for (size_t block = 0; block < blocks; ++block) {
        bytes += label + ' ' + std::to_string(offset + block * 4096);
        bytes.resize((block + 1) * 4096, '.');
    }
    const Fd file = open_at(AT_FDCWD, path, O_WRONLY | O_CREAT, 0644);
    checked(::lseek(file.get(), static_cast<off_t>(offset), SEEK_SET), "seek");
    write_all(file.get(), bytes, path.native());
    checked(::fsync(file.get()), "sync " + path.native());
}

uint64_t sector_of(const Path& lower_path, uint64_t offset) {
    int block = static_cast<int>(offset / 4096);
    checked(::ioctl(open_at(AT_FDCWD, lower_path, O_RDONLY).get(), FIBMAP, &block), "FIBMAP");
    if (block == 0) {
        throw Error(ENXIO, lower_path.native() + " has no block there");
    }
    return static_cast<uint64_t>(block) * 8 + offset % 4096 / 512;
}

Report who_owns(const Mount& mount, uint64_t sector, const Command& more) {
    Command command{"who-owns", ".", "--json", "--sector", std::to_string(sector)};
    command.insert(command.end(), more.begin(), more.end());
    return Report(mount.qufs(command));
}

}  // namespace qufs::test
