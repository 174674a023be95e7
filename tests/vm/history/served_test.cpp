// SPDX-License-Identifier: GPL-2.0-only
// How the files in a view of the past behave as files.
#include <linux/capability.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <csignal>

#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

// Deletes the mount's directory "tree", and returns where it can still be seen.
Path delete_tree(const Mount& mount) {
    const std::int64_t before = now_ns();
    fs::remove_all(mount / "tree");
    mount.qufs({"sync", "."});
    return view_at(mount.path(), before) / "tree";
}

}  // namespace

TEST_CASE("nothing in a view of the past can be changed") {
    const Lower lower;
    fs::create_directories(lower / "tree/directory");
    write_file(lower / "tree/file", "old");
    const Picture before = take_picture(lower / "tree");
    const Mount mount(lower);
    const Path past = delete_tree(mount);
    const Path file = past / "file";
    const Path fresh = past / "new";
    const Path live = mount / "live";
    write_file(live, "live");

    for (const Path& path : {file, mount / "tree.quFile.versions/file/1"}) {
        INFO(path);
        CHECK(open_error(path, O_WRONLY) == EROFS);
        CHECK(open_error(path, O_RDONLY | O_TRUNC) == EROFS);
        CHECK(error_of(::access(path.c_str(), W_OK)) == EROFS);
        CHECK(error_of(::truncate(path.c_str(), 0)) == EROFS);
        CHECK(error_of(::chmod(path.c_str(), 0777)) == EROFS);
        CHECK(error_of(::chown(path.c_str(), 1, 1)) == EROFS);
        CHECK(error_of(::utimensat(AT_FDCWD, path.c_str(), nullptr, 0)) == EROFS);
        CHECK(error_of(::setxattr(path.c_str(), "user.a", "", 0, 0)) == EROFS);
        CHECK(error_of(::setxattr(path.c_str(), "trusted.a", "", 0, 0)) != 0);
        CHECK(error_of(::unlink(path.c_str())) == EROFS);
        CHECK(error_of(::rename(path.c_str(), (mount / "out").c_str())) != 0);
        CHECK(error_of(::link(path.c_str(), (mount / "out").c_str())) != 0);
        CHECK(error_of(::rename(live.c_str(), path.c_str())) != 0);
    }
    CHECK(open_error(fresh, O_WRONLY | O_CREAT) == EROFS);
    CHECK(open_error(past, O_WRONLY | O_TMPFILE) == EROFS);
    CHECK(error_of(::mkdir(fresh.c_str(), 0755)) == EROFS);
    CHECK(error_of(::symlink("file", fresh.c_str())) == EROFS);
    CHECK(error_of(::link(live.c_str(), fresh.c_str())) == EROFS);
    CHECK(error_of(::rmdir((past / "directory").c_str())) == EROFS);
    CHECK_THROWS(Mapping(open_file(file, O_RDONLY), kPage, PROT_WRITE, MAP_SHARED));
    Mapping(open_file(file, O_RDONLY), kPage, PROT_WRITE, MAP_PRIVATE).store(0, "new");

    CHECK(difference(before, take_picture(past)).empty());
    CHECK(list_names(mount.path()) == Texts{"live"});
}

TEST_CASE("an old version can be mapped and spliced and copied and is then cached") {
    const Lower lower;
    const std::string bytes = pattern(3 * kMiB + 100);
    fs::create_directory(lower / "tree");
    write_file(lower / "tree/file", bytes);
    const Mount mount(lower);
    const Path path = delete_tree(mount) / "file";
    {
        const Fd file = open_file(path, O_RDONLY);
        const Mapping mapping(file, 3 * kMiB + kPage, PROT_READ, MAP_SHARED);
        CHECK(mapping.resident_pages() == 0);
        CHECK(read_at(file, 2 * kMiB - 5, 10) == bytes.substr(2 * kMiB - 5, 10));
        CHECK(digest_of(mapping.text()) == digest_of(bytes + std::string(kPage - 100, '\0')));
        CHECK(read_at(file, 3 * kMiB, kPage).size() == 100);
        CHECK(::lseek(file.get(), 0, SEEK_END) == std::ssize(bytes));

        const std::uint64_t upcalls = mount.upcalls();
        CHECK(digest_of(read_at(file, 0, bytes.size())) == digest_of(bytes));
        CHECK(mount.upcalls() == upcalls);
    }
    drop_caches();
    CHECK(::sendfile(open_file(mount / "sent", O_WRONLY | O_CREAT).get(),
                     open_file(path, O_RDONLY).get(), nullptr, 4 * kMiB) == std::ssize(bytes));
    CHECK(read_digest(mount / "sent") == digest_of(bytes));
    must_run({"cp", path, mount / "copied"});
    CHECK(read_digest(mount / "copied") == digest_of(bytes));
}

TEST_CASE("reading the past leaves the access times of live files alone") {
    const Lower lower;
    fs::create_directory(lower / "tree");
    write_file(lower / "tree/file", "bytes");
    fs::create_symlink("file", lower / "tree/link");
    const std::array paths{lower / "tree", lower / "tree/file", lower / "tree/link"};
    const std::array<timespec, 2> times{{{100, 0}, {200, 0}}};
    for (const Path& path : paths) {
        checked(::utimensat(AT_FDCWD, path.c_str(), times.data(), AT_SYMLINK_NOFOLLOW),
                "set times");
    }
    const Mount mount(lower);
    const Path past = view_at(mount.path(), now_ns()) / "tree";
    CHECK(list_names(past) == Texts{"file", "link"});
    CHECK(read_file(past / "link") == "bytes");
    for (const Path& path : paths) {
        INFO(path);
        CHECK(status_of(path).stx_atime.tv_sec == 100);
    }
}

TEST_CASE("an old program runs without its privileges and an old device does not open") {
    const Lower lower;
    const Path tree = lower / "tree";
    fs::create_directory(tree);
    fs::copy_file("/usr/bin/cat", tree / "setuid");
    checked(::chmod((tree / "setuid").c_str(), 06755), "chmod");
    fs::copy_file("/usr/bin/cat", tree / "capable");
    const vfs_cap_data capability{VFS_CAP_REVISION_2 | VFS_CAP_FLAGS_EFFECTIVE,
                                  {{1U << CAP_DAC_OVERRIDE, 0}, {0, 0}}};
    checked(::setxattr((tree / "capable").c_str(), "security.capability", &capability,
                       sizeof capability, 0),
            "set a capability");
    checked(::mknod((tree / "null").c_str(), S_IFCHR | 0666, makedev(1, 3)), "mknod");
    checked(::mkfifo((tree / "fifo").c_str(), 0666), "mkfifo");
    write_file(lower / "private", "private", 0600);
    write_file(lower / "public", "public");
    const Mount mount(lower);
    const auto cat = [&](const Path& program, const char* name) {
        return run({program, mount / name}, {.user = guest_user}).out;
    };
    CHECK(cat(mount / "tree/setuid", "private") == "private");
    CHECK(cat(mount / "tree/capable", "private") == "private");
    CHECK(open_error(mount / "tree/null", O_RDONLY) == 0);

    const Path past = delete_tree(mount);
    for (const char* program : {"setuid", "capable"}) {
        INFO(program);
        CHECK(status_of(past / program).stx_mode == (S_IFREG | 0755));
        CHECK(cat(past / program, "public") == "public");
        CHECK(cat(past / program, "private").empty());
    }
    CHECK(error_of(::getxattr((past / "capable").c_str(), "security.capability", nullptr, 0)) ==
          ENODATA);
    CHECK(open_error(past / "null", O_RDONLY) != 0);
    CHECK(open_error(past / "fifo", O_RDONLY | O_NONBLOCK) != 0);
}

TEST_CASE("reading an old version fails when the daemon dies and goes on when it returns") {
    const Lower lower;
    const std::string bytes = pattern(4 * kMiB);
    fs::create_directory(lower / "tree");
    write_file(lower / "tree/file", bytes);
    const Mount mount(lower);
    const Path path = delete_tree(mount) / "file";
    const Fd file = open_file(path, O_RDONLY);
    CHECK(read_at(file, 0, kPage) == bytes.substr(0, kPage));

    checked(::kill(mount.daemon_pid(), SIGSTOP), "stop qufsd");
    CHECK(comes_to_wait_in(mount.daemon_pid(), "signal"));
    Task reader = start_as(root_user, [&] { CHECK_THROWS(read_at(file, 3 * kMiB, kPage)); });
    CHECK(comes_to_wait_in(reader.pid(), "filemap_"));
    mount.kill_daemon();
    reader.join();
    CHECK(read_at(file, 0, kPage) == bytes.substr(0, kPage));
    CHECK_THROWS(read_at(file, 2 * kMiB, kPage));
    write_file(mount / "live", "still works");

    mount.start_daemon();
    CHECK(digest_of(read_at(file, 0, bytes.size())) == digest_of(bytes));
    CHECK(read_digest(path) == digest_of(bytes));
}

TEST_CASE("a view of the past does not reach under a mount") {
    const Lower lower;
    fs::create_directories(lower / "tree/covered");
    for (const char* name : {"tree/masked", "tree/covered/file", "tree/plain"}) {
        write_file(lower / name, "hidden");
    }
    const Mount mount(lower);
    const Path past = view_at(mount.path(), now_ns()) / "tree";
    write_file(mount / "tree/masked", "hidden too");
    CHECK(read_file(past / "masked") == "hidden");

    const OtherMount mask("none", "/dev/null", mount / "tree/masked", MS_BIND);
    const OtherMount cover("tmpfs", "tmpfs", mount / "tree/covered");
    CHECK(open_error(past / "masked", O_RDONLY) == EXDEV);
    CHECK(open_error(past / "covered/file", O_RDONLY) == EXDEV);
    CHECK(open_error(version_path(mount / "tree/masked", 1), O_RDONLY) == EXDEV);
    CHECK(open_error(mount / "tree.quFile.versions/masked/1", O_RDONLY) == EXDEV);
    CHECK(read_file(past / "plain") == "hidden");
}

}  // namespace qufs::test
