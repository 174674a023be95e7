// SPDX-License-Identifier: GPL-2.0-only
#include "stack.hpp"

#include <fmt/format.h>
#include <linux/magic.h>
#include <qufs/types.h>
#include <sys/mount.h>
#include <sys/vfs.h>

#include <cstdlib>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::bench {
namespace {

using test::must_run;

// Equal seeds give every disk the same layout, and the same order of names in a directory.
constexpr const char* seed = "71756673-0000-4000-8000-000000000000";

bool shows(const Path& path, Layer layer) {
    constexpr std::array<long, all_layers.size()> magic{EXT4_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC,
                                                        FUSE_SUPER_MAGIC, QUFS_SUPER_MAGIC};
    struct statfs status {};
    checked(::statfs(path.c_str(), &status), "statfs " + path.native());
    return status.f_type == magic.at(layer);
}

void unmount(const Path& path) {
    int error = 0;
    const auto done = [&] { return (error = test::error_of(::umount(path.c_str()))) != EBUSY; };
    if (!test::eventually(done) || error != 0) {
        throw_errno("unmount " + path.native(), error);
    }
}

void free_as(test::Mount& mount, const char* reclaim) {
    mount.qufs({"config", ".", "set", "reclaim", reclaim});
    mount.remount();  // so that the module has the setting from the first unlink on
}

}  // namespace

std::vector<std::string> layer_names() {
    return {"ext4", "overlayfs", "bindfs", "qufs"};
}

Path new_ram_disk() {
    if (!std::filesystem::exists("/dev/ram0")) {
        must_run({"modprobe", "brd", "rd_nr=8", "rd_size=2097152"});
    }
    for (int number = 0;; ++number) {
        Path device = fmt::format("/dev/ram{}", number);
        const Fd disk = open_at(AT_FDCWD, device, O_RDONLY);
        std::array<char, 4096> start{};
        checked(::read(disk.get(), start.data(), start.size()), "read " + device.native());
        if (start == decltype(start){}) {
            return device;
        }
    }
}

Path real_disk() {
    const char* device = std::getenv("QUFS_DISK");
    if (device == nullptr) {
        throw Error(ENODEV, "QUFS_DISK is not set; run this through scripts/bench.sh");
    }
    return device;
}

Disk::Disk(const Path& device, const std::string& type, const std::string& ext4_feature)
    : root_(test::scratch_directory()) {
    // Nothing is left to a timer, which would charge its work to whatever ran at the time.
    test::write_file("/proc/sys/vm/dirty_writeback_centisecs", "0");
    const char* options = "";
    if (type == "ext4") {
        must_run(
            {"mkfs.ext4", "-q", "-F", "-T", "default", "-U", seed, "-O",
             "has_journal," + ext4_feature, "-E",
             fmt::format("hash_seed={},lazy_itable_init=1,lazy_journal_init=1,nodiscard", seed),
             device, "2G"});
        options = "noinit_itable,no_prefetch_block_bitmaps,commit=3600";
    } else {
        must_run({"mkfs." + type, "-q", "-f", "-K", device});
    }
    checked(::mount(device.c_str(), root_.c_str(), type.c_str(), 0, options),
            "mount " + device.native());
    for (const char* name : {"tree", "empty", "work"}) {
        std::filesystem::create_directory(root_ / name);
    }
    checked(::chown(tree().c_str(), test::trusted_user.uid, test::trusted_user.gid), "chown");
}

Disk::~Disk() {
    test::tear_down([this] { unmount(root_); });
}

struct statvfs Disk::space() const {
    struct statvfs space {};
    checked(::statvfs(root_.c_str(), &space), "statvfs " + root_.native());
    return space;
}

Stack::Stack(const Disk& disk, Layer layer)
    : path_(test::scratch_directory() / layer_names().at(layer)) {
    std::filesystem::create_directory(path_);
    const Path tree = disk.tree();
    switch (layer) {
        case ext4:
            checked(::mount(tree.c_str(), path_.c_str(), nullptr, MS_BIND, nullptr), "bind ext4");
            break;
        case overlayfs: {
            const std::string options = fmt::format(
                "lowerdir={0}/empty,upperdir={0}/tree,workdir={0}/work", disk.root().native());
            checked(::mount("overlay", path_.c_str(), "overlay", 0, options.c_str()),
                    "mount overlayfs");
            break;
        }
        case bindfs:
            must_run({"modprobe", "fuse"});
            server_.emplace(test::Command{"bindfs", "-f", tree, path_});
            break;
        case qufs:
            free_as(mount_.emplace(tree, path_, "history=off"), "inline");
            break;
    }
    if (!test::eventually([&] { return shows(path_, layer); })) {
        throw Error(EMEDIUMTYPE, path_.native() + " is not the file system that was asked for");
    }
}

Stack::~Stack() {
    test::tear_down([this] {
        if (!mount_) {
            unmount(path_);
        }
        if (server_) {
            server_->wait();
        }
    });
}

const test::Mount& Stack::mount() const {
    if (!mount_) {
        throw Error(EMEDIUMTYPE, path_.native() + " is not qufs");
    }
    return *mount_;
}

std::vector<std::string> freer_names() {
    std::vector<std::string> names;
    names.reserve(freers.size());
    for (const Freer& freer : freers) {
        names.emplace_back(freer.name);
    }
    return names;
}

FreerStack::FreerStack(const Disk& disk, const Freer& freer, const std::string& options)
    : tree_(disk.tree()) {
    if (freer.reclaim != nullptr) {
        free_as(mount_.emplace(tree_, test::scratch_directory(), options), freer.reclaim);
    }
}

void forget_names() {
    ::sync();
    // One pass ages what was used lately, one frees a layer's objects, and one those they held.
    for (int pass = 0; pass < 4; ++pass) {
        test::write_file("/proc/sys/vm/drop_caches", "2");
    }
}

}  // namespace qufs::bench
