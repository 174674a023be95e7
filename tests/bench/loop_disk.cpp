// SPDX-License-Identifier: GPL-2.0-only
#include "loop_disk.hpp"

#include <fmt/format.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <algorithm>
#include <cstdlib>

#include "io/error.hpp"
#include "io/file.hpp"
#include "store/codec.hpp"
#include "support/process.hpp"
#include "work_directory.hpp"

namespace qufs::bench {
namespace {

// Written in full, or the first use of each block would cost the host an allocation.
Fd make_image(uint64_t bytes) {
    Fd image = open_at(AT_FDCWD, disk_directory(), O_TMPFILE | O_RDWR | O_DIRECT, 0600);
    const store::Buffer zeros(8 << 20, store::kSmallBlockBytes);
    std::ranges::fill(zeros.span(), 0);
    for (uint64_t done = 0; done < bytes; done += zeros.span().size()) {
        write_all(image.get(), {zeros.span().data(), zeros.span().size()}, "a disk image");
    }
    checked(::fsync(image.get()), "cannot flush a disk image");
    return image;
}

}  // namespace

LoopDisk::LoopDisk(uint64_t bytes, const std::string& type) {
    attach(make_image(bytes).get());
    if (type == "ext4") {
        test::must_run({"mkfs.ext4", "-q", "-m0", "-T", "default", "-E",
                        "lazy_itable_init=0,lazy_journal_init=1,nodiscard", device_});
    } else if (type == "xfs") {
        test::must_run({"mkfs.xfs", "-q", "-K", device_});
    }
    if (!type.empty()) {
        mount(type);
    }
}

void LoopDisk::attach(int image) {
    const Fd control = open_at(AT_FDCWD, "/dev/loop-control", O_RDWR);
    loop_config config{};
    config.fd = image;
    config.block_size = store::kSmallBlockBytes;
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR | LO_FLAGS_DIRECT_IO;
    device_ = fmt::format("/dev/loop{}", checked(::ioctl(control.get(), LOOP_CTL_GET_FREE),
                                                 "cannot find a free loop device"));
    loop_ = open_at(AT_FDCWD, device_, O_RDWR);
    checked(::ioctl(loop_.get(), LOOP_CONFIGURE, &config), "cannot set up " + device_.native());
    checked(::ioctl(loop_.get(), LOOP_GET_STATUS64, &config.info),
            "cannot examine " + device_.native());
    if ((config.info.lo_flags & LO_FLAGS_DIRECT_IO) == 0) {
        throw Error(EINVAL, "a loop device cannot do direct I/O here; set TMPDIR to another disk");
    }
}

void LoopDisk::mount(const std::string& type) {
    const std::string action = fmt::format("cannot mount {} from {}", type, device_.native());
    const Fd context(checked(::fsopen(type.c_str(), FSOPEN_CLOEXEC), action));
    checked(::fsconfig(context.get(), FSCONFIG_SET_STRING, "source", device_.c_str(), 0), action);
    checked(::fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0), action);
    const Fd mounted(
        checked(::fsmount(context.get(), FSMOUNT_CLOEXEC, MOUNT_ATTR_NOATIME), action));
    root_ = open_at(mounted.get(), ".", O_RDONLY | O_DIRECTORY);
}

}  // namespace qufs::bench
