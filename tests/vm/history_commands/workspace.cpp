// SPDX-License-Identifier: GPL-2.0-only
#include "workspace.hpp"

#include <fmt/core.h>
#include <linux/capability.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include "cli/run.hpp"
#include "differential/acl.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/time.hpp"

namespace qufs::test {
namespace {

void set_xattr(const Path& path, const char* name, const void* value, std::size_t size) {
    checked(::lsetxattr(path.c_str(), name, value, size, 0), "setxattr " + path.string());
}

}  // namespace

Outcome call_qufs(const Command& arguments, const Path& directory, const User& user) {
    const Fd out(checked(::memfd_create("out", MFD_CLOEXEC), "memfd_create"));
    const Fd err(checked(::memfd_create("err", MFD_CLOEXEC), "memfd_create"));
    const int status = as_user(user, [&] {
        fs::current_path(directory);
        checked(::dup2(out.get(), STDOUT_FILENO), "dup2");
        checked(::dup2(err.get(), STDERR_FILENO), "dup2");
        const cli::Outcome outcome = cli::run(cli::commands(), arguments);
        write_all(STDOUT_FILENO, outcome.out, "standard output");
        write_all(STDERR_FILENO, outcome.err, "standard error");
        return outcome.status;
    });
    return {status, read_file(descriptor_path(out.get())), read_file(descriptor_path(err.get()))};
}

Outcome Workspace::try_qufs(const Command& arguments, const User& user) const {
    return call_qufs(arguments, mount.path(), user);
}

std::string Workspace::qufs(const Command& arguments, const User& user) const {
    const Outcome outcome = try_qufs(arguments, user);
    CAPTURE(arguments, outcome);
    REQUIRE(outcome.status == 0);
    return outcome.out;
}

std::string Workspace::sh(const std::string& script, const User& user) const {
    return shell(script, {.user = user, .directory = mount.path()});
}

Json Workspace::json(Command arguments, const User& user) const {
    arguments.insert(arguments.begin(), "--json");
    return Json::parse(qufs(arguments, user));
}

void Workspace::check_fails(const Command& arguments, const std::string& reason,
                            const User& user) const {
    const Outcome outcome = try_qufs(arguments, user);
    CAPTURE(arguments, outcome);
    CHECK(outcome.status == 1);
    CHECK_THAT(outcome.err, Contains(reason));
}

Strings Workspace::versions(const std::string& path) const {
    const Json log = json({"log", "--", path});
    Strings contents;
    for (const Json& version : log["versions"].items()) {
        const std::string number = std::to_string(version["id"].integer());
        contents.push_back(qufs({"cat", "--version", number, "--", path}));
    }
    return contents;
}

std::string this_moment() {
    const int64_t now = current_time_ns();
    return fmt::format("@{}.{:09}", now / kNanosecondsPerSecond, now % kNanosecondsPerSecond);
}

Strings paths_in(const Json& items) {
    Strings paths;
    for (const Json& item : items.items()) {
        paths.push_back(item["path"].string());
    }
    return paths;
}

struct stat lstat_of(const Path& path) {
    return stat_of(open_at(AT_FDCWD, path, O_PATH | O_NOFOLLOW).get());
}

void make_source_tree(const Path& root) {
    must_run({"cp", "-a", "/usr/include/asm-generic", root});
    fs::create_directory(root / "netfilter");
    must_run({"cp", "-a", "/usr/include/linux/netfilter/ipset", root / "netfilter"});
    fs::create_hard_link(root / "errno.h", root / "netfilter/hard link");
    fs::create_symlink("../errno.h", root / "netfilter/symbolic link");
    fs::create_hard_link(root / "netfilter/symbolic link", root / "dangling");
    fs::create_directories(root / "shared/empty");
    write_file(root / "nothing", "");
    write_file(root / "line\nbreak \x1b[31m\xff", "odd");
    write_file(root / "shared" / std::string(255, 'n'), "long");
    write_file(root / "sparse", "start");
    fs::resize_file(root / "sparse", 4 << 20);
    checked(::mkfifo((root / "fifo").c_str(), 0640), "mkfifo");
    checked(::mknod((root / "socket").c_str(), S_IFSOCK | 0755, 0), "mknod");
    checked(::mknod((root / "null").c_str(), S_IFCHR | 0600, makedev(1, 3)), "mknod");
    checked(::mknod((root / "disk").c_str(), S_IFBLK | 0600, makedev(259, 70000)), "mknod");
    for (const char* name : {"fcntl.h", "shared", "dangling"}) {
        checked(::lchown((root / name).c_str(), guest_user.uid, team_gid), "chown");
    }
    checked(::chmod((root / "fcntl.h").c_str(), 06750), "chmod");
    checked(::chmod((root / "shared").c_str(), 03775), "chmod");
    checked(::chmod((root / "netfilter").c_str(), 0555), "chmod");
    const differential::Acl acl(member_user.uid, 075550);
    set_xattr(root / "shared", differential::kDefaultAcl, &acl, sizeof acl);
    set_xattr(root / "ioctl.h", differential::kAccessAcl, &acl, sizeof acl);
    set_xattr(root / "sparse", "trusted.note", "\0\xff", 2);
    set_xattr(root / "dangling", "trusted.note", "link", 4);
    const vfs_cap_data capability{VFS_CAP_REVISION_2, {{1U << CAP_NET_RAW, 0}, {0, 0}}};
    set_xattr(root / "signal.h", "security.capability", &capability, XATTR_CAPS_SZ_2);
    for (const char* name : {"stat.h", "shared"}) {
        // tmpfs has no user attributes before Linux 6.6.
        if (::lsetxattr((root / name).c_str(), "user.note", "kept", 4, 0) < 0 && errno != ENOTSUP) {
            throw_errno("setxattr");
        }
    }
    // Access times that lie ahead are not moved by reading.
    must_run({"find", root, "-exec", "touch", "-h", "-a", "-d", "@2100000000.5", "{}", "+"});
}

Likeness::Likeness(const Path& root)
    : survey_(differential::survey(root, differential::Detail::logical)) {
    for (auto& [path, record] : survey_) {
        const timespec time = lstat_of(root / path).st_mtim;
        record.add("exact_mtime", time.tv_sec * kNanosecondsPerSecond + time.tv_nsec);
    }
}

void Likeness::check_equals(const Path& root) const {
    CHECK_THAT(differential::first_difference(survey_, Likeness(root).survey_), Catch::Equals(""));
}

}  // namespace qufs::test
