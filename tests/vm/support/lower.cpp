// SPDX-License-Identifier: GPL-2.0-only
#include "support/lower.hpp"

#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <ostream>

#include "io/error.hpp"
#include "io/file.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

Command mkfs_command(LowerType type) {
    switch (type) {
        case LowerType::ext4:
            // "default" keeps a small device from getting 1 KiB blocks.
            return {"mkfs.ext4", "-q", "-T", "default", "-E", "lazy_journal_init=1"};
        case LowerType::xfs:
            return {"mkfs.xfs", "-q", "-m", "reflink=1"};
        default:
            return {"mkfs.btrfs", "-q", "-m", "single"};
    }
}

Command fsck_command(LowerType type) {
    switch (type) {
        case LowerType::ext4:
            return {"e2fsck", "-f", "-n"};
        case LowerType::xfs:
            return {"xfs_repair", "-n"};
        default:
            return {"btrfs", "check", "--readonly"};
    }
}

Fd make_image(std::uint64_t size_mib) {
    Fd image = open_at(AT_FDCWD, "/tmp", O_RDWR | O_TMPFILE, 0600);
    checked(::ftruncate(image.get(), static_cast<off_t>(size_mib << 20)), "size a disk image");
    return image;
}

void copy_image(const Fd& from, const Fd& to) {
    checked(::fallocate(to.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                        stat_of(to.get()).st_size),
            "empty a disk image");
    for (off_t start = 0; (start = ::lseek(from.get(), start, SEEK_DATA)) >= 0;) {
        const off_t end = ::lseek(from.get(), start, SEEK_HOLE);
        for (off_t out = start; start < end;) {
            checked(::copy_file_range(from.get(), &start, to.get(), &out, end - start, 0),
                    "copy a disk image");
        }
    }
}

Fd attach_image(const Fd& image, Path& device) {
    if (::access("/dev/loop-control", F_OK) != 0) {
        must_run({"modprobe", "loop"});
    }
    const Fd control = open_at(AT_FDCWD, "/dev/loop-control", O_RDWR);
    const int number = checked(::ioctl(control.get(), LOOP_CTL_GET_FREE), "find a loop device");
    device = "/dev/loop" + std::to_string(number);

    Fd loop = open_at(AT_FDCWD, device, O_RDWR);
    loop_config config{};
    config.fd = image.get();
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
    checked(::ioctl(loop.get(), LOOP_CONFIGURE, &config), "attach " + device.native());
    return loop;
}

}  // namespace

Fd attach_loop(std::uint64_t size_mib, Path& device) {
    return attach_image(make_image(size_mib), device);
}

const char* name_of(LowerType type) {
    constexpr std::array names{"ext4", "xfs", "btrfs", "tmpfs"};
    return names.at(static_cast<size_t>(type));
}

std::ostream& operator<<(std::ostream& stream, LowerType type) {
    return stream << name_of(type);
}

Lower::Lower(LowerType type, LowerOptions options)
    : type_(type), options_(std::move(options)), path_(scratch_directory() / name_of(type)) {
    std::filesystem::create_directory(path_);
    if (type_ != LowerType::tmpfs) {
        image_ = make_image(options_.size_mib);
        loop_ = attach_image(image_, device_);
    }
    format();
}

Lower::Lower(LowerType type, Path device, bool fresh)
    : type_(type), path_(scratch_directory()), device_(std::move(device)) {
    if (fresh) {
        must_run({"wipefs", "--all", device_});
        format();
    } else {
        mount();
    }
}

void Lower::format() {
    if (type_ != LowerType::tmpfs) {
        Command mkfs = mkfs_command(type_);
        mkfs.insert(mkfs.end(), options_.mkfs_arguments.begin(), options_.mkfs_arguments.end());
        mkfs.push_back(device_);
        must_run(mkfs);
    }
    mount();
    std::filesystem::remove(path_ / "lost+found");
}

Lower::~Lower() {
    tear_down([this] {
        if (mounted_) {
            unmount();
        }
        if (type_ != LowerType::tmpfs) {
            check();
        }
    });
}

void Lower::mount() {
    std::string source = device_;
    std::string options = options_.mount_options;
    if (type_ == LowerType::tmpfs) {
        source = "tmpfs";
        options = "mode=755,size=" + std::to_string(options_.size_mib) + "m," + options;
    } else if (type_ == LowerType::ext4) {
        options = "noinit_itable," + options;
    }
    checked(::mount(source.c_str(), path_.c_str(), name_of(type_), 0, options.c_str()),
            "mount " + path_.native());
    mounted_ = true;
}

void unmount_when_idle(const Path& path) {
    // The last reference to a file can be dropped by a worker, after its owner has moved on.
    int error = 0;
    if (!eventually([&] { return (error = error_of(::umount(path.c_str()))) != EBUSY; }) ||
        error != 0) {
        throw_errno("unmount " + path.native(), error);
    }
}

void Lower::unmount() {
    unmount_when_idle(path_);
    mounted_ = false;
    const auto released = [this] {
        return static_cast<bool>(Fd(::open(device_.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)));
    };
    if (type_ != LowerType::tmpfs && !eventually(released)) {
        throw Error(EBUSY, "something still holds the file system that was at " + path_.native());
    }
}

Fd Lower::copy_device() const {
    Fd copy = make_image(options_.size_mib);
    copy_image(image_, copy);
    return copy;
}

void Lower::restore(const Fd& copy) {
    unmount();
    copy_image(copy, image_);
    checked(::ioctl(loop_.get(), BLKFLSBUF), "drop the cache of " + device_.native());
    if (type_ == LowerType::btrfs) {  // it would refuse a device that has gone back in time
        must_run({"btrfs", "device", "scan", "--forget"});
    }
    mount();
}

void Lower::check() const {
    Command fsck = fsck_command(type_);
    fsck.push_back(device_);
    const Outcome outcome = run(fsck);
    if (outcome.status != 0) {
        throw Error(EUCLEAN, "fsck found the lower dirty:\n" + outcome.out + outcome.err);
    }
}

}  // namespace qufs::test
