// SPDX-License-Identifier: GPL-2.0-only
// Operations on modes, owners, times, extended attributes, ACLs and flags.
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "acl.hpp"
#include "operations.hpp"

namespace qufs::differential {
namespace {

constexpr const char* kCapability = "security.capability";

int follow_or_not(Call& call) {
    return call.note("flags", call.random().maybe(40, AT_SYMLINK_NOFOLLOW));
}

void stat_path(Call& call) {
    const Path path = call.path(Likely::anything);
    call.stat(path.base, path.c_str(), follow_or_not(call));
}

void stat_descriptor(Call& call) {
    call.stat(call.descriptor(), "", AT_EMPTY_PATH);
}

void chmod_path(Call& call) {
    const Path path = call.path(Likely::anything);
    call.result("chmod", fchmodat(path.base, path.c_str(), call.mode(), 0));
    call.glance(path);
}

void chmod_descriptor(Call& call) {
    const int file = call.descriptor();
    call.result("fchmod", fchmod(file, call.mode()));
    call.glance(file);
}

void chown_at(Call& call, const Path& path, int flags) {
    const uid_t user = call.random().percent(50) ? call.user() : static_cast<uid_t>(-1);
    const gid_t group = call.random().percent(70) ? call.group() : static_cast<gid_t>(-1);
    call.result("chown", fchownat(path.base, path.c_str(), user, group, flags));
    call.stat(path.base, path.c_str(), flags);
}

void chown_path(Call& call) {
    const Path path = call.path(Likely::anything);
    chown_at(call, path, follow_or_not(call));
}

void chown_descriptor(Call& call) {
    chown_at(call, {call.descriptor(), ""}, AT_EMPTY_PATH);
}

std::array<timespec, 2> draw_times(Call& call) {
    std::array<timespec, 2> times{};
    const bool touch = call.random().percent(15);
    for (timespec& time : times) {
        time.tv_sec = call.note("seconds", call.random().below(kFirstClockSecond));
        const long exact = call.random().below(1'000'000'000);
        const long drawn =
            call.random().pick<long>({exact, exact, exact, exact, UTIME_NOW, UTIME_OMIT});
        time.tv_nsec = call.note("nanoseconds", touch ? UTIME_NOW : drawn);
    }
    return times;
}

void set_times_path(Call& call) {
    const Path path = call.path(Likely::anything);
    const auto times = draw_times(call);
    call.result("utimensat", utimensat(path.base, path.c_str(), times.data(), follow_or_not(call)));
    call.glance(path);
}

void set_times_descriptor(Call& call) {
    const int file = call.descriptor();
    call.result("futimens", futimens(file, draw_times(call).data()));
    call.glance(file);
}

const char* xattr_name(Call& call) {
    static constexpr std::array kNames{"user.a",    "user.a",     "user.b",
                                       "trusted.a", "security.a", "other.a",
                                       kAccessAcl,  kDefaultAcl,  kCapability};
    return kNames.at(call.note("xattr", call.random().below(kNames.size())));
}

void set_xattr(Call& call) {
    const Path path = call.path(Likely::anything);
    const char* name = xattr_name(call);
    const char* value = call.data().data();
    const std::size_t size = call.note("size", call.random().pick({0, 7, 7, 300}));
    const int flags =
        call.note("flags", call.random().pick<int>({0, 0, XATTR_CREATE, XATTR_REPLACE}));
    call.result("lsetxattr", lsetxattr(proc_path(path).c_str(), name, value, size, flags));
}

void set_xattr_descriptor(Call& call) {
    const int file = call.descriptor();
    const char* name = xattr_name(call);
    call.result("fsetxattr", fsetxattr(file, name, call.data().data(), 20, 0));
}

void get_xattr(Call& call) {
    const int file = call.descriptor();
    const char* name = xattr_name(call);
    const std::size_t room = call.note("room", call.random().pick({0, 8, 4096, 4096}));
    const ssize_t size = fgetxattr(file, name, call.tools().buffer.data(), room);
    if (call.result("fgetxattr", size) && room != 0) {
        call.received("size", size);
    }
}

void list_xattrs(Call& call) {
    const std::string path = proc_path(call.path(Likely::anything));
    call.outcome().add_xattrs(path);
    call.result("size", llistxattr(path.c_str(), nullptr, 0));
    call.result("short", llistxattr(path.c_str(), call.tools().buffer.data(), 3));
}

void remove_xattr(Call& call) {
    const int file = call.descriptor();
    call.result("fremovexattr", fremovexattr(file, xattr_name(call)));
    call.glance(file);
}

void set_acl(Call& call) {
    const bool inherited = call.note("default", call.random().percent(35));
    const Path path = call.path(inherited ? Likely::directory : Likely::anything);
    const unsigned rights = call.random().below(0100000) | call.random().maybe(60, 070777U);
    const Acl acl(call.user(), call.note("rights", rights));
    call.result("setxattr", setxattr(proc_path(path).c_str(), inherited ? kDefaultAcl : kAccessAcl,
                                     &acl, sizeof acl, 0));
    call.glance(path);
}

// A later write or chown must take the capability away.
void set_capability(Call& call) {
    vfs_cap_data capability{};
    capability.magic_etc = VFS_CAP_REVISION_2;
    capability.data[0].permitted = 1U << CAP_NET_BIND_SERVICE;
    call.result("fsetxattr", fsetxattr(call.file(), kCapability, &capability, XATTR_CAPS_SZ_2, 0));
}

void change_flags(Call& call) {
    const int file = call.descriptor();
    int flags = 0;
    if (!call.result("GETFLAGS", ioctl(file, FS_IOC_GETFLAGS, &flags))) {
        return;
    }
    call.outcome().add("flags", flags);
    flags &= ~(FS_IMMUTABLE_FL | FS_APPEND_FL | FS_NODUMP_FL | FS_NOATIME_FL);
    flags |= call.random().maybe(4, FS_IMMUTABLE_FL);
    flags |= call.random().maybe(4, FS_APPEND_FL);
    flags |= call.random().maybe(30, FS_NODUMP_FL);
    flags |= call.random().maybe(15, FS_NOATIME_FL);
    call.note("flags", flags);
    call.result("SETFLAGS", ioctl(file, FS_IOC_SETFLAGS, &flags));
    call.glance(file);
}

void change_extended_flags(Call& call) {
    const int file = call.descriptor();
    fsxattr attributes{};
    if (!call.result("FSGETXATTR", ioctl(file, FS_IOC_FSGETXATTR, &attributes))) {
        return;
    }
    // These two report how the file happens to be stored.
    call.outcome().add("xflags", attributes.fsx_xflags & ~(FS_XFLAG_HASATTR | FS_XFLAG_PREALLOC));
    call.outcome().add("project", attributes.fsx_projid);
    attributes.fsx_xflags &= ~(FS_XFLAG_IMMUTABLE | FS_XFLAG_APPEND);
    attributes.fsx_xflags ^= FS_XFLAG_NODUMP;
    call.result("FSSETXATTR", ioctl(file, FS_IOC_FSSETXATTR, &attributes));
    call.glance(file);
}

}  // namespace

std::vector<Operation> attribute_operations() {
    return {
        {"stat", 70, Reach::paths, stat_path},
        {"fstat", 30, Reach::descriptors, stat_descriptor},
        {"chmod", 20, Reach::paths, chmod_path},
        {"fchmod", 12, Reach::descriptors, chmod_descriptor},
        {"chown", 12, Reach::paths, chown_path},
        {"fchown", 8, Reach::descriptors, chown_descriptor},
        {"utimensat", 25, Reach::paths, set_times_path},
        {"futimens", 30, Reach::descriptors, set_times_descriptor},
        {"setxattr", 10, Reach::paths, set_xattr},
        {"fsetxattr", 8, Reach::descriptors, set_xattr_descriptor},
        {"getxattr", 20, Reach::descriptors, get_xattr},
        {"listxattr", 6, Reach::paths, list_xattrs},
        {"removexattr", 8, Reach::descriptors, remove_xattr},
        {"set ACL", 10, Reach::paths, set_acl},
        {"set capability", 4, Reach::descriptors, set_capability},
        {"flags", 8, Reach::descriptors, change_flags},
        {"extended flags", 4, Reach::descriptors, change_extended_flags},
    };
}

}  // namespace qufs::differential
