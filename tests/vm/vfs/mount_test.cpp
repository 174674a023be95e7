// SPDX-License-Identifier: GPL-2.0-only
// The life of a mount: placement, flags, freezing, unmounting, and what is refused.
#include <linux/fs.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/swap.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include "support/io.hpp"

namespace qufs::test {
namespace {

using Names = std::vector<std::string>;

void check_read_only(const Path& root) {
    const Path file = root / "file";
    CHECK(read_file(file) == "text");
    CHECK(open_error(file, O_WRONLY) == EROFS);
    CHECK(open_error(root / "new", O_WRONLY | O_CREAT) == EROFS);
    CHECK(error_of(::unlink(file.c_str())) == EROFS);
    CHECK(error_of(::chmod(file.c_str(), 0600)) == EROFS);
    CHECK(error_of(::setxattr(file.c_str(), "user.a", "", 0, 0)) == EROFS);
}

// Thaws on every way out, since a frozen file system would hang the cleanup.
class Freeze {
  public:
    explicit Freeze(const Path& root) : root_(open_file(root, O_RDONLY)) {
        checked(::ioctl(root_.get(), FIFREEZE, 0), "freeze");
    }
    Freeze(const Freeze&) = delete;
    Freeze& operator=(const Freeze&) = delete;
    ~Freeze() { CHECK(error_of(::ioctl(root_.get(), FITHAW, 0)) == 0); }

  private:
    Fd root_;
};

// The source must be refused with a message that names it and has the word in it.
void check_refused(const Path& source, const std::string& word) {
    const Path target = scratch_directory();
    const Outcome outcome = run({"mount.qufs", source, target});
    CHECK(outcome.status != 0);
    CHECK_THAT(outcome.err, Catch::Contains(source) && Catch::Contains(word));
    CHECK(device_of(target) == device_of(target.parent_path()));
}

}  // namespace

TEST_CASE("a mount over its source or elsewhere leaves ordinary files behind") {
    const Lower lower;
    fs::create_directory(lower / "source");
    write_file(lower / "source/old", "old");
    write_file(lower / "outside", "outside");
    const Fd below = open_file(lower / "source", O_PATH);
    const Path bare = "/proc/self/fd/" + std::to_string(below.get());
    const bool over = GENERATE(true, false);
    {
        const Mount mount(lower / "source", over ? lower / "source" : scratch_directory());
        CHECK(list_names(mount.path()) == Names{"old"});
        CHECK(fs::exists(mount / "../outside") == over);
        fs::rename(mount / "old", mount / "new");
        CHECK(read_file(bare / "new") == "old");
    }
    CHECK(device_of(lower / "source") == device_of(lower.path()));
    CHECK(read_file(lower / "source/new") == "old");
}

TEST_CASE("a read-only remount waits for writers and can be undone") {
    const Lower lower;
    const Mount mount(lower);
    const auto remount = [&](const std::string& option) {
        return run({"mount", "-o", "remount," + option, mount.path()}).status;
    };
    write_file(mount / "file", "text");
    {
        const Fd writer = open_file(mount / "file", O_WRONLY);
        CHECK(remount("ro") != 0);
        CHECK_NOTHROW(write_at(writer, 0, "text"));
    }
    REQUIRE(remount("ro") == 0);
    check_read_only(mount.path());
    REQUIRE(remount("rw") == 0);
    CHECK(open_error(mount / "file", O_WRONLY) == 0);
}

TEST_CASE("a mount is no more permissive than its source") {
    const Lower lower;
    write_file(lower / "file", "text");
    fs::copy_file("/bin/true", lower / "program");
    REQUIRE(::mknod((lower / "null").c_str(), S_IFCHR | 0666, makedev(1, 3)) == 0);
    REQUIRE(::mount(nullptr, lower.path().c_str(), nullptr,
                    MS_REMOUNT | MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC, nullptr) == 0);
    const Mount mount(lower);

    check_read_only(mount.path());
    CHECK(open_error(mount / "null", O_RDONLY) == EACCES);
    CHECK(error_of(::access((mount / "program").c_str(), X_OK)) == EACCES);
    struct statvfs status {};
    REQUIRE(::statvfs(mount.path().c_str(), &status) == 0);
    constexpr unsigned long kFlags = ST_RDONLY | ST_NOSUID | ST_NODEV | ST_NOEXEC;
    CHECK((status.f_flag & kFlags) == kFlags);
}

TEST_CASE("a noatime or read-only mount leaves access times alone") {
    if (bind_only()) {
        QUFS_SKIP("a bind mount takes no options");
    }
    const Lower lower;
    write_file(lower / "file", "text");
    const std::array<timespec, 2> times{{{1, 0}, {1, 0}}};
    REQUIRE(::utimensat(AT_FDCWD, (lower / "file").c_str(), times.data(), 0) == 0);
    const Mount mount(lower, Placement::elsewhere, GENERATE("noatime", "ro"));
    CHECK(read_file(mount / "file") == "text");
    CHECK(status_of(lower / "file").stx_atime.tv_sec == 1);
}

TEST_CASE("a freeze of the mount or of the lower holds writers and not readers") {
    const Lower lower(GENERATE(LowerType::ext4, LowerType::xfs));
    const Mount mount(lower);
    for (const Path& frozen : {mount.path(), lower.path()}) {
        CAPTURE(frozen);
        write_file(mount / "file", "before");
        fs::remove(mount / "directory");
        const Fd file = open_file(mount / "file", O_WRONLY);
        std::vector<Task> writers;
        {
            const Freeze freeze(frozen);
            CHECK(error_of(::ioctl(open_file(lower.path(), O_RDONLY).get(), FIFREEZE, 0)) == EBUSY);
            writers.push_back(start_as(root_user, [&] { write_at(file, 0, "after!"); }));
            writers.push_back(
                start_as(root_user, [&] { fs::create_directory(mount / "directory"); }));
            for (const Task& writer : writers) {
                CHECK(comes_to_wait_in(writer.pid(), "percpu_rwsem_wait"));
            }
            CHECK(read_file(mount / "file") == "before");
            // A known departure: if only the lower is frozen, the waiting mkdir holds the root.
            if (frozen == mount.path()) {
                CHECK(list_names(mount.path()) == Names{"file"});
            }
        }
        for (Task& writer : writers) {
            writer.join();
        }
        CHECK(read_file(mount / "file") == "after!");
        CHECK(fs::is_directory(mount / "directory"));
    }
}

TEST_CASE("a FIFO carries data during a freeze") {
    const Lower lower;
    const Mount mount(lower);
    REQUIRE(::mkfifo((mount / "fifo").c_str(), 0600) == 0);
    const Fd fifo = open_file(mount / "fifo", O_RDWR);
    const std::array<timespec, 2> times{{{1, 0}, {1, 0}}};
    for (const Path& frozen : {mount.path(), lower.path()}) {
        REQUIRE(::futimens(fifo.get(), times.data()) == 0);
        const Freeze freeze(frozen);
        char byte = 0;
        CHECK(::write(fifo.get(), "x", 1) == 1);
        CHECK(::read(fifo.get(), &byte, 1) == 1);
    }
}

TEST_CASE("a frozen mount can be unmounted and its lower written again") {
    const Lower lower;
    Mount mount(lower);
    write_file(mount / "file", "text");
    REQUIRE(::ioctl(open_file(mount.path(), O_RDONLY).get(), FIFREEZE, 0) == 0);
    mount.unmount(MNT_DETACH);  // without waiting for the daemon, whose last writes need a thaw
    // Whether the unmount thawed it or left that to the administrator, the lower is not stuck.
    const int thawed = error_of(::ioctl(open_file(lower.path(), O_RDONLY).get(), FITHAW, 0));
    CHECK((thawed == 0 || thawed == EINVAL));
    write_file(lower / "file", "more");
    CHECK(read_file(lower / "file") == "more");
}

// A write that took the lower's freeze protection twice would deadlock here.
TEST_CASE("freezing again and again does not deadlock writers", "[races]") {
    const Lower lower;
    const Mount mount(lower);
    const Path stop = scratch_directory() / "stop";
    Task writer = start_as(root_user, [&] {
        while (!fs::exists(stop)) {
            write_file(mount / "new", "text");
            fs::copy_file(mount / "new", mount / "copy", fs::copy_options::overwrite_existing);
            fs::rename(mount / "copy", mount / "file");
        }
    });
    REQUIRE(eventually([&] { return fs::exists(mount / "file"); }));
    for (int round = 0; round < 40; ++round) {
        const Freeze freeze(round % 2 == 0 ? mount.path() : lower.path());
    }
    write_file(stop, "");
    writer.join();
    CHECK(read_file(lower / "file") == "text");
}

TEST_CASE("open files work after a lazy unmount and then let go of the lower") {
    Lower lower;
    Mount mount(lower);
    {
        const Fd root = open_file(mount.path(), O_RDONLY);
        const Fd file = open_file(mount / "file", O_RDWR | O_CREAT);
        CHECK(error_of(::umount(mount.path().c_str())) == EBUSY);
        mount.unmount(MNT_DETACH);
        CHECK(list_names(mount.path()).empty());
        write_at(file, 0, "late");
        CHECK(::mkdirat(root.get(), "directory", 0755) == 0);
    }
    lower.unmount();
    lower.mount();
    CHECK(read_file(lower / "file") == "late");
    CHECK(fs::is_directory(lower / "directory"));
}

TEST_CASE("mounts inside the mount survive lookups and eviction") {
    const Lower lower;
    const Mount mount(lower);
    fs::create_directories(mount / "parent/point");
    const OtherMount inner("tmpfs", "none", mount / "parent/point");
    write_file(inner / "file", "inner");
    write_file(lower / "parent/sibling", "");
    write_file("/proc/sys/vm/drop_caches", "2");
    CHECK(read_file(mount / "parent/point/file") == "inner");
    CHECK(list_names(lower / "parent/point").empty());
    CHECK(error_of(::rmdir(inner.path().c_str())) == EBUSY);
}

TEST_CASE("file handles are refused and so NFS cannot export the mount") {
    if (bind_only()) {
        QUFS_SKIP("a bind mount can be exported");
    }
    const Lower lower;
    const Mount mount(lower);
    const auto handle_error = [](const Path& path) {
        const Mapping room(kPage);
        auto* handle = reinterpret_cast<file_handle*>(room.data());
        handle->handle_bytes = MAX_HANDLE_SZ;
        int mount_id = 0;
        return error_of(::name_to_handle_at(AT_FDCWD, path.c_str(), handle, &mount_id, 0));
    };
    REQUIRE(handle_error(lower.path()) == 0);
    CHECK(handle_error(mount.path()) == EOPNOTSUPP);
}

TEST_CASE("a swap file is refused") {
    if (bind_only()) {
        QUFS_SKIP("only qufs refuses");
    }
    const Lower lower(each_disk_lower());
    const Mount mount(lower);
    write_file(mount / "swap", "", 0600);
    if (lower.type() == LowerType::btrfs) {
        must_run({"chattr", "+C", mount / "swap"});
    }
    write_file(mount / "swap", std::string(kMiB, '\0'));
    must_run({"mkswap", mount / "swap"});
    CHECK(error_of(::swapon((mount / "swap").c_str(), 0)) == EINVAL);
    // The file itself is fit for it.
    CHECK(error_of(::swapon((lower / "swap").c_str(), 0)) == 0);
    CHECK(error_of(::swapoff((lower / "swap").c_str())) == 0);
}

TEST_CASE("an idmapped lower is refused and so is idmapping the mount") {
    if (bind_only()) {
        QUFS_SKIP("only qufs refuses");
    }
    const Lower lower;
    const Task owner = start_as(root_user, [] {
        checked(::unshare(CLONE_NEWUSER), "unshare");
        ::pause();
    });
    const Path process = "/proc/" + std::to_string(owner.pid());
    REQUIRE(eventually([&] { return read_file(process / "uid_map").empty(); }));
    write_file(process / "uid_map", "0 2002 1");
    write_file(process / "gid_map", "0 2002 1");
    const Fd users = open_file(process / "ns/user", O_RDONLY);
    const auto clone = [](const Path& path) {
        return Fd(checked(::open_tree(AT_FDCWD, path.c_str(), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC),
                          "open_tree"));
    };
    const auto idmap = [&](const Fd& tree) {
        mount_attr attributes{MOUNT_ATTR_IDMAP, 0, 0, static_cast<std::uint64_t>(users.get())};
        return error_of(
            ::mount_setattr(tree.get(), "", AT_EMPTY_PATH, &attributes, sizeof attributes));
    };

    const Path mapped = scratch_directory();
    {
        const Fd tree = clone(lower.path());
        REQUIRE(idmap(tree) == 0);
        REQUIRE(::move_mount(tree.get(), "", AT_FDCWD, mapped.c_str(), MOVE_MOUNT_F_EMPTY_PATH) ==
                0);
    }
    check_refused(mapped, "idmapped");
    CHECK(::umount(mapped.c_str()) == 0);
    CHECK(list_names(lower.path()).empty());

    const Mount mount(lower);
    CHECK(idmap(clone(mount.path())) == EINVAL);
}

TEST_CASE("qufs and a casefolded directory and a file are refused as sources") {
    if (bind_only()) {
        QUFS_SKIP("only qufs refuses");
    }
    const Lower lower(LowerType::ext4, {.mkfs_arguments = {"-O", "casefold"}});
    fs::create_directory(lower / "folded");
    must_run({"chattr", "+F", lower / "folded"});
    check_refused(lower / "folded", "case");

    write_file(lower / "file", "");
    check_refused(lower / "file", "directory");

    fs::create_directory(lower / "plain");
    const Mount mount(lower / "plain", scratch_directory());
    check_refused(mount.path(), "qufs");
}

}  // namespace qufs::test
