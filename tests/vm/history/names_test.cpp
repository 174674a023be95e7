// SPDX-License-Identifier: GPL-2.0-only
// The tree at any moment, across changes of names, owners, modes and extended attributes.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <climits>

#include "differential/acl.hpp"
#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

struct Step {
    const char* name;
    long (*apply)();  // in the tree, as the working directory; negative if it failed
};

long rename_with(const char* from, const char* to, unsigned flags) {
    return ::renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);
}

long save(const char* path, const char* text) {
    write_file(path, text);
    return 0;
}

long set_acl(const char* path, const char* kind) {
    const differential::Acl acl(guest_user.uid, 076560);
    return ::setxattr(path, kind, &acl, sizeof acl, 0);
}

long set_times() {
    const std::array<timespec, 2> times{{{100, 1}, {200, 2}}};
    return ::utimensat(AT_FDCWD, "a", times.data(), 0);
}

long set_flag() {
    const int flags = FS_NODUMP_FL;
    int all = 0;
    const Fd file = open_file("flagged", O_RDONLY);
    checked(::ioctl(file.get(), FS_IOC_GETFLAGS, &all), "get flags");
    all |= flags;
    return ::ioctl(file.get(), FS_IOC_SETFLAGS, &all);
}

long link_temporary() {
    const Fd file = open_file(".", O_TMPFILE | O_WRONLY);
    write_at(file, 0, "had no name");
    return ::linkat(file.get(), "", AT_FDCWD, "named", AT_EMPTY_PATH);
}

constexpr auto kSteps = std::to_array<Step>({
    {"chmod", []() -> long { return ::chmod("a", 0600); }},
    {"chown", []() -> long { return ::chown("a", guest_user.uid, team_gid); }},
    {"utimensat", set_times},
    {"add an xattr", []() -> long { return ::setxattr("a", "trusted.new", "1\0002", 3, 0); }},
    {"change an xattr", []() -> long { return ::setxattr("a", "trusted.old", "", 0, 0); }},
    {"remove an xattr", []() -> long { return ::removexattr("a", "trusted.old"); }},
    {"set an ACL", [] { return set_acl("a", differential::kAccessAcl); }},
    {"chmod with an ACL", []() -> long { return ::chmod("a", 0700); }},
    {"remove an ACL", []() -> long { return ::removexattr("a", differential::kAccessAcl); }},
    {"set a default ACL", [] { return set_acl("d", differential::kDefaultAcl); }},
    {"set an inode flag", set_flag},
    {"create", [] { return save("d/new", "inherits an ACL"); }},
    {"chmod a directory", []() -> long { return ::chmod("d/deep", 01777); }},
    {"chown a symbolic link", []() -> long { return ::lchown("link", member_user.uid, 0); }},
    {"link", []() -> long { return ::link("b", "d/b too"); }},
    {"write through the new link", [] { return save("d/b too", "both names"); }},
    {"unlink one of two names", []() -> long { return ::unlink("b"); }},
    {"write through a planted link", [] { return save("twin", "both twins"); }},
    {"unlink", []() -> long { return ::unlink("c"); }},
    {"unlink an empty file", []() -> long { return ::unlink("empty"); }},
    {"reuse a name", []() -> long { return ::mkdir("c", 0750); }},
    {"rename", []() -> long { return ::rename("a", "c/a"); }},
    {"rename over", []() -> long { return ::rename("c/a", "victim"); }},
    {"exchange", [] { return rename_with("victim", "d/inner", RENAME_EXCHANGE); }},
    {"rename a directory", []() -> long { return ::rename("d", "e"); }},
    {"write in the moved directory", [] { return save("e/deep/leaf", "after the move"); }},
    {"exchange two levels", [] { return rename_with("e/deep", "c", RENAME_EXCHANGE); }},
    {"exchange them back", [] { return rename_with("e/deep", "c", RENAME_EXCHANGE); }},
    {"exchange a directory and a file", [] { return rename_with("e", "victim", RENAME_EXCHANGE); }},
    {"rename over a directory", []() -> long { return ::rename("victim/deep", "c"); }},
    {"leave a whiteout", [] { return rename_with("e", "f", RENAME_WHITEOUT); }},
    {"symlink", []() -> long { return ::symlink("f", "new link"); }},
    {"rename over a symbolic link", []() -> long { return ::rename("new link", "link"); }},
    {"mknod", []() -> long { return ::mknod("null", S_IFCHR | 0666, makedev(1, 3)); }},
    {"unlink a FIFO", []() -> long { return ::unlink("fifo"); }},
    {"link an O_TMPFILE", link_temporary},
    {"remove a tree", [] { return static_cast<long>(fs::remove_all("victim")); }},
});

void plant_tree(const Path& root) {
    fs::create_directories(root / "d/deep");
    for (const char* name : {"a", "b", "c", "victim", "flagged", "d/inner", "d/deep/leaf"}) {
        write_file(root / name, std::string("first of ") + name);
    }
    write_file(root / "d" / std::string(NAME_MAX, 'n'), pattern(3 * kPage));
    write_file(root / "d/\xff\n", "strange name");
    write_file(root / "empty", "");
    write_file(root / "twin", "planted with two names");
    fs::create_hard_link(root / "twin", root / "d/twin");
    fs::create_symlink("a", root / "link");
    checked(::mkfifo((root / "fifo").c_str(), 0640), "mkfifo");
    checked(::setxattr((root / "a").c_str(), "trusted.old", "value", 5, 0), "setxattr");
}

}  // namespace

TEST_CASE("every change of names and attributes gives back the earlier tree") {
    const Lower lower(each_lower());
    INFO(lower.type());
    plant_tree(lower / "alive");
    plant_tree(lower / "dead");
    const Mount mount(lower);
    Timeline timeline(lower, mount);
    const auto change_all = [&](const Path& tree) {
        timeline.mark(tree, "at first");
        fs::current_path(mount / tree);
        for (const Step& step : kSteps) {
            INFO(step.name);
            CHECK(error_of(step.apply()) == 0);
            timeline.mark(tree, std::string("after ") + step.name);
        }
        fs::current_path("/");
        fs::remove_all(mount / tree);
    };
    change_all("alive");
    mount.kill_daemon();
    change_all("dead");
    mount.start_daemon();
    mount.qufs({"sync", "."});
    timeline.check();
}

TEST_CASE("a path's versions go on across unlink and rename-over and exchange") {
    const Lower lower(each_lower());
    INFO(lower.type());
    for (const char* name : {"deleted", "saved", "left", "right"}) {
        write_file(lower / name, name);
    }
    const Mount mount(lower);
    fs::remove(mount / "deleted");
    CHECK(version_texts(mount / "deleted") == Texts{"deleted"});
    write_file(mount / "deleted", "again");
    CHECK(version_texts(mount / "deleted") == Texts{"deleted", "again"});

    for (const char* text : {"second", "third"}) {
        write_file(mount / "temporary", text);
        fs::rename(mount / "temporary", mount / "saved");
    }
    CHECK(version_texts(mount / "saved") == Texts{"saved", "second", "third"});

    checked(rename_with((mount / "left").c_str(), (mount / "right").c_str(), RENAME_EXCHANGE),
            "exchange");
    CHECK(version_texts(mount / "left") == Texts{"left", "right"});
    CHECK(version_texts(mount / "right") == Texts{"right", "left"});
}

}  // namespace qufs::test
