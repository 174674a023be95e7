// SPDX-License-Identifier: GPL-2.0-only
// Permissions, flags, statx, statfs and quotas.
#include <linux/fs.h>
#include <qufs/types.h>
#include <sys/ioctl.h>
#include <sys/quota.h>
#include <sys/vfs.h>
#include <sys/xattr.h>

#include "differential/acl.hpp"
#include "differential/record.hpp"
#include "support/io.hpp"

namespace qufs::test {
namespace {

int set_acl(const Path& path, const char* kind, const User& user, unsigned rights) {
    const differential::Acl acl(user.uid, rights);
    return error_of(::setxattr(path.c_str(), kind, &acl, sizeof acl, 0));
}

int open_error_as(const User& user, const Path& path, int flags) {
    const ActingAs acting(user);
    return open_error(path, flags);
}

int change_flag(const Path& path, int flag, bool on) {
    const Fd file = open_file(path, O_RDONLY);
    int flags = 0;
    checked(::ioctl(file.get(), FS_IOC_GETFLAGS, &flags), "get flags");
    flags = on ? flags | flag : flags & ~flag;
    return error_of(::ioctl(file.get(), FS_IOC_SETFLAGS, &flags));
}

std::string describe(const struct statx& status) {
    differential::Record record;
    record.add_physical(status);
    return record.describe();
}

}  // namespace

TEST_CASE("ACLs grant and deny and are inherited") {
    using differential::kAccessAcl;
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "text", 0600);
    CHECK(open_error_as(guest_user, mount / "file", O_RDONLY) == EACCES);
    REQUIRE(set_acl(mount / "file", kAccessAcl, guest_user, 064040) == 0);
    CHECK(open_error_as(guest_user, mount / "file", O_RDONLY) == 0);
    CHECK(open_error_as(guest_user, mount / "file", O_WRONLY) == EACCES);
    CHECK(open_error_as(member_user, mount / "file", O_RDONLY) == EACCES);
    CHECK(status_of(mount / "file").stx_mode == (S_IFREG | 0640));
    REQUIRE(set_acl(lower / "file", kAccessAcl, member_user, 064040) == 0);
    CHECK(open_error_as(guest_user, mount / "file", O_RDONLY) == EACCES);

    // A default ACL takes the place of the umask.
    fs::create_directory(mount / "directory");
    REQUIRE(set_acl(mount / "directory", differential::kDefaultAcl, guest_user, 077070) == 0);
    ::umask(077);
    write_file(mount / "directory/file", "text", 0666);
    CHECK(open_error_as(guest_user, mount / "directory/file", O_RDWR) == 0);
    write_file(mount / "masked", "text", 0666);
    CHECK(status_of(mount / "masked").stx_mode == (S_IFREG | 0600));
}

TEST_CASE("a user's write takes away setuid, even one that fails") {
    const Lower lower;
    const Mount mount(lower);
    const Path path = open_directory_for_all(mount / "all") / "file";
    const Fd directory = open_file(mount / "all", O_PATH);
    write_file(path, "text");
    write_file("/proc/sys/fs/protected_hardlinks", "1");
    const Fd file = open_file(path, O_RDWR);
    const Fd direct = open_file(path, O_RDWR | O_DIRECT);
    // ext4 takes the bits away before it finds that a direct write is not aligned.
    const std::vector<std::pair<std::function<long()>, int>> edits{
        {[&] { return ::write(file.get(), "x", 1); }, 0},
        {[&] { return ::ftruncate(file.get(), 1); }, 0},
        {[&] { return ::fallocate(file.get(), 0, 0, kPage); }, 0},
        {[&] { return ::pwrite(direct.get(), "x", 1, 1); }, EINVAL}};
    for (const auto& [edit, error] : edits) {
        REQUIRE(::chmod(path.c_str(), 06777) == 0);
        const ActingAs acting(guest_user);
        CHECK(error_of(edit()) == error);
        CHECK(status_of(lower / "all/file").stx_mode == (S_IFREG | 0777));
        // The VFS refuses a link to another's setuid file, going by the mount's own inode. A
        // relative path keeps the walk in RCU mode, in which nothing refreshes that inode.
        CHECK(error_of(::linkat(directory.get(), "file", directory.get(), "link", 0)) == 0);
        fs::remove(mount / "all/link");
    }
}

TEST_CASE("immutable and append-only flags bind root whichever side set them") {
    const Lower lower;
    const Mount mount(lower);
    const Path file = mount / "file";
    write_file(file, "text");
    for (const Path& setter : {file, lower / "file"}) {
        CAPTURE(setter);
        REQUIRE(change_flag(setter, FS_IMMUTABLE_FL, true) == 0);
        CHECK(open_error(file, O_WRONLY | O_APPEND) == EPERM);
        CHECK(error_of(::unlink(file.c_str())) == EPERM);
        CHECK((status_of(file).stx_attributes & STATX_ATTR_IMMUTABLE) != 0);
        REQUIRE(change_flag(setter, FS_IMMUTABLE_FL, false) == 0);
        CHECK(error_of(::chmod(file.c_str(), 0644)) == 0);

        REQUIRE(change_flag(setter, FS_APPEND_FL, true) == 0);
        CHECK(open_error(file, O_WRONLY) == EPERM);
        CHECK(error_of(::truncate(file.c_str(), 0)) == EPERM);
        CHECK(error_of(::fcntl(open_file(file, O_WRONLY | O_APPEND).get(), F_SETFL, 0)) == EPERM);
        REQUIRE(change_flag(setter, FS_APPEND_FL, false) == 0);
        CHECK(error_of(::chmod(file.c_str(), 0600)) == 0);
        CHECK(open_error(file, O_WRONLY) == 0);
    }
}

TEST_CASE("statx and statfs report the lower's figures under the mount's identity") {
    const Lower lower(each_lower());
    const Mount mount(lower);
    write_file(mount / "file", pattern(10'000));
    REQUIRE(::syncfs(open_file(lower.path(), O_RDONLY).get()) == 0);
    CHECK(describe(status_of(mount / "file")) == describe(status_of(lower / "file")));
    CHECK((status_of(mount.path()).stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0);

    struct statfs shown {};
    struct statfs stored {};
    REQUIRE(::statfs(mount.path().c_str(), &shown) == 0);
    REQUIRE(::statfs(lower.path().c_str(), &stored) == 0);
    CHECK(shown.f_blocks == stored.f_blocks);
    CHECK(shown.f_bavail == stored.f_bavail);
    CHECK(shown.f_ffree == stored.f_ffree);
    CHECK(shown.f_namelen == stored.f_namelen);
    if (!bind_only()) {
        CHECK(shown.f_type == QUFS_SUPER_MAGIC);
        CHECK(device_of(mount / "file") != device_of(lower / "file"));
    }
}

TEST_CASE("an ioctl outside the allow-list does not reach the lower") {
    if (bind_only()) {
        QUFS_SKIP("only qufs has an allow-list");
    }
    const Lower lower;
    const Mount mount(lower);
    std::array<char, FSLABEL_MAX> label{};
    REQUIRE(::ioctl(open_file(lower.path(), O_RDONLY).get(), FS_IOC_GETFSLABEL, label.data()) == 0);
    CHECK(error_of(::ioctl(open_file(mount.path(), O_RDONLY).get(), FS_IOC_GETFSLABEL,
                           label.data())) == ENOTTY);
}

TEST_CASE("the lower's quotas are charged to the caller and enforced") {
    const bool ext4 = GENERATE(true, false);
    const Lower lower(
        ext4 ? LowerType::ext4 : LowerType::xfs,
        {.mkfs_arguments = ext4 ? Command{"-O", "quota"} : Command{}, .mount_options = "usrquota"});
    const Mount mount(lower);
    const Path directory = open_directory_for_all(mount / "all");
    dqblk quota{};
    const auto control = [&](int command) {
        return error_of(::quotactl(QCMD(static_cast<unsigned>(command), USRQUOTA),
                                   lower.device().c_str(), static_cast<int>(guest_user.uid),
                                   reinterpret_cast<char*>(&quota)));
    };
    quota.dqb_bhardlimit = kMiB / 1024;
    quota.dqb_ihardlimit = 1;
    quota.dqb_valid = QIF_LIMITS;
    REQUIRE(control(Q_SETQUOTA) == 0);

    as_user(guest_user, [&] {
        const Fd file = open_file(directory / "file", O_WRONLY | O_CREAT);
        const std::string chunk = pattern(kMiB / 16);
        for (int count = 0; count < 32 && ::write(file.get(), chunk.data(), chunk.size()) > 0;) {
            ++count;
        }
        CHECK(error_of(::write(file.get(), chunk.data(), chunk.size())) == EDQUOT);
        CHECK(open_error(directory / "second", O_WRONLY | O_CREAT) == EDQUOT);
    });
    REQUIRE(control(Q_GETQUOTA) == 0);
    CHECK(quota.dqb_curinodes == 1);
    CHECK(quota.dqb_curspace > kMiB / 2);
    CHECK(quota.dqb_curspace <= kMiB);
}

TEST_CASE("a project set through the mount is inherited and bounds links") {
    const Lower lower(LowerType::xfs, {.mount_options = "prjquota"});
    const Mount mount(lower);
    fs::create_directory(mount / "project");
    fsxattr attributes{};
    attributes.fsx_projid = 7;
    attributes.fsx_xflags = FS_XFLAG_PROJINHERIT;
    REQUIRE(::ioctl(open_file(mount / "project", O_RDONLY).get(), FS_IOC_FSSETXATTR, &attributes) ==
            0);

    attributes = {};
    const Fd file = open_file(mount / "project/file", O_RDWR | O_CREAT);
    REQUIRE(::ioctl(file.get(), FS_IOC_FSGETXATTR, &attributes) == 0);
    CHECK(attributes.fsx_projid == 7);
    write_file(mount / "outside", "");
    CHECK(error_of(::link((mount / "outside").c_str(), (mount / "project/link").c_str())) == EXDEV);
}

}  // namespace qufs::test
