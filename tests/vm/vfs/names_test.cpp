// SPDX-License-Identifier: GPL-2.0-only
// Names, inode numbers, special files and notification.
#include <dirent.h>
#include <sys/inotify.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

#include <map>
#include <set>

#include "support/io.hpp"

namespace qufs::test {
namespace {

using Names = std::vector<std::string>;

int rename_error(const Path& from, const Path& to, unsigned flags = 0) {
    return error_of(::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), flags));
}

std::map<std::string, ino_t> listed_inodes(const Path& path) {
    std::map<std::string, ino_t> inodes;
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(::opendir(path.c_str()), ::closedir);
    while (const dirent* entry = ::readdir(directory.get())) {
        inodes[entry->d_name] = entry->d_ino;
    }
    return inodes;
}

// Does a little of everything in a directory, and returns what a watcher of @watched hears.
Names events_in(const Path& directory, const Path& watched) {
    const Fd watcher(checked(::inotify_init1(IN_NONBLOCK), "inotify_init"));
    checked(::inotify_add_watch(watcher.get(), watched.c_str(), IN_ALL_EVENTS), "watch");
    write_file(directory / "file", "text");
    checked(::inotify_add_watch(watcher.get(), (watched / "file").c_str(), IN_ALL_EVENTS), "watch");
    read_at(open_file(directory / "file", O_RDONLY), 0, 4);
    fs::permissions(directory / "file", fs::perms::owner_all);
    fs::resize_file(directory / "file", 1);
    fs::create_hard_link(directory / "file", directory / "link");
    fs::rename(directory / "file", directory / "moved");
    fs::create_directory(directory / "directory");
    for (const char* name : {"link", "moved", "directory"}) {
        fs::remove(directory / name);
    }

    Names events;
    const Mapping buffer(4 * kPage);
    const ssize_t length = checked(::read(watcher.get(), buffer.data(), 4 * kPage), "read events");
    for (ssize_t at = 0; at < length;) {
        const auto* event = reinterpret_cast<const inotify_event*>(buffer.data() + at);
        events.push_back(std::to_string(event->wd) + ":" + std::to_string(event->mask) + ":" +
                         (event->len > 0 ? event->name : ""));
        at += sizeof *event + event->len;
    }
    return events;
}

}  // namespace

TEST_CASE("rename takes every flag") {
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "text");
    fs::create_directories(mount / "parent/directory/child");

    CHECK(rename_error(mount / "file", mount / "parent", RENAME_NOREPLACE) == EEXIST);
    CHECK(rename_error(mount / "parent", mount / "parent/directory/inside") == EINVAL);
    CHECK(rename_error(mount / "file", mount / "parent/directory", RENAME_EXCHANGE) == 0);
    CHECK(list_names(mount / "file") == Names{"child"});
    CHECK(status_of(mount / "parent").stx_nlink == 2);
    CHECK(rename_error(mount / "parent/directory", mount / "moved", RENAME_WHITEOUT) == 0);
    CHECK(fs::is_character_file(mount / "parent/directory"));
    CHECK(read_file(lower / "moved") == "text");
    CHECK(rename_error(mount / "moved", lower / "across") == EXDEV);
}

TEST_CASE("an O_TMPFILE gets a name unless it is exclusive") {
    const Lower lower;
    const Mount mount(lower);
    const auto link = [&](const Fd& file, const char* name) {
        return error_of(::linkat(file.get(), "", AT_FDCWD, (mount / name).c_str(), AT_EMPTY_PATH));
    };
    const Fd file = open_file(mount.path(), O_TMPFILE | O_RDWR);
    write_at(file, 0, "text");
    CHECK(status_of(file).stx_nlink == 0);
    CHECK(list_names(mount.path()).empty());
    CHECK(link(file, "named") == 0);
    CHECK(link(file, "again") == 0);
    CHECK(status_of(file).stx_nlink == 2);
    CHECK(read_file(lower / "named") == "text");
    CHECK(link(open_file(mount.path(), O_TMPFILE | O_RDWR | O_EXCL), "never") == ENOENT);
}

TEST_CASE("with history off, removing a file gives its space back after the last close") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    const auto used = [&] {
        return fs::space(mount.path()).capacity - fs::space(mount.path()).free;
    };
    const auto empty = used();
    write_file(mount / "removed", pattern(kMiB));
    write_file(mount / "replaced", pattern(kMiB));
    write_file(mount / "new", "");
    Fd file = open_file(mount / "removed", O_RDONLY);

    fs::remove(mount / "removed");
    fs::rename(mount / "new", mount / "replaced");
    CHECK(eventually([&] { return used() == empty + kMiB; }));
    CHECK((read_at(file, 0, kMiB) == pattern(kMiB)));
    file.reset();
    CHECK(eventually([&] { return used() == empty; }));
}

TEST_CASE("FIFOs and sockets and devices work under each of their names") {
    const Lower lower;
    const Mount mount(lower);
    REQUIRE(::mkfifo((mount / "fifo").c_str(), 0600) == 0);
    const Fd reader = open_file(mount / "fifo", O_RDONLY | O_NONBLOCK);
    fs::create_hard_link(lower / "fifo", lower / "fifo link");
    CHECK(::write(open_file(mount / "fifo link", O_WRONLY | O_NONBLOCK).get(), "x", 1) == 1);
    char byte = 0;
    CHECK(::read(reader.get(), &byte, 1) == 1);
    CHECK(byte == 'x');

    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    (mount / "socket").string().copy(address.sun_path, sizeof address.sun_path - 1);
    const auto* name = reinterpret_cast<const sockaddr*>(&address);
    const Fd server(::socket(AF_UNIX, SOCK_DGRAM, 0));
    const Fd client(::socket(AF_UNIX, SOCK_DGRAM, 0));
    REQUIRE(::bind(server.get(), name, sizeof address) == 0);
    drop_caches();
    CHECK(::sendto(client.get(), "y", 1, 0, name, sizeof address) == 1);
    CHECK(::recv(server.get(), &byte, 1, MSG_DONTWAIT) == 1);
    CHECK(byte == 'y');

    REQUIRE(::mknod((mount / "zero").c_str(), S_IFCHR | 0600, makedev(1, 5)) == 0);
    CHECK(read_at(open_file(mount / "zero", O_RDONLY), 0, 3) == std::string(3, '\0'));
}

TEST_CASE("inode numbers are the lower's and survive eviction and a remount") {
    const Lower lower(each_lower());
    Mount mount(lower);
    fs::create_directory(mount / "directory");
    write_file(mount / "directory/file", "");
    fs::create_hard_link(mount / "directory/file", mount / "directory/link");
    fs::create_symlink("file", mount / "directory/symlink");
    const auto stored = listed_inodes(lower / "directory");
    REQUIRE(stored.size() == 5);
    const auto check = [&] {
        CHECK(listed_inodes(mount / "directory") == stored);
        for (const auto& [name, inode] : stored) {
            CHECK(status_of(mount / "directory" / name).stx_ino == inode);
            CHECK(device_of(mount / "directory" / name) == device_of(mount.path()));
        }
    };
    check();
    write_file("/proc/sys/vm/drop_caches", "2");
    check();
    mount.remount();
    check();
}

TEST_CASE("btrfs subvolumes repeat inode numbers but never on one device") {
    const Lower lower(LowerType::btrfs);
    must_run({"btrfs", "subvolume", "create", lower / "volume"});
    write_file(lower / "volume/file", "original");
    must_run({"btrfs", "subvolume", "snapshot", lower / "volume", lower / "snapshot"});
    must_run({"btrfs", "subvolume", "snapshot", "-r", lower / "volume", lower / "frozen"});
    const Mount mount(lower);

    write_file(mount / "snapshot/file", "changed");
    CHECK(read_file(mount / "volume/file") == "original");
    CHECK(open_error(mount / "frozen/file", O_WRONLY) == EROFS);
    CHECK(error_of(::link((mount / "volume/file").c_str(), (mount / "link").c_str())) == EXDEV);
    CHECK(rename_error(mount / "volume/file", mount / "moved") == EXDEV);

    std::set<dev_t> devices{device_of(mount.path())};
    for (const Path volume : {"volume", "snapshot", "frozen"}) {
        const dev_t device = device_of(mount / volume);
        devices.insert(device);
        write_file("/proc/sys/vm/drop_caches", "2");
        CHECK(device_of(mount / volume / "file") == device);
        CHECK(status_of(mount / volume / "file").stx_ino ==
              status_of(lower / "volume/file").stx_ino);
    }
    CHECK(devices.size() == 4);
}

TEST_CASE("a large directory lists each name once while it is emptied") {
    constexpr std::size_t kNames = 1000;
    const Lower lower(each_lower());
    const Mount mount(lower);
    write_file(mount / "0", "");
    for (std::size_t index = 1; index < kNames; ++index) {
        fs::create_hard_link(mount / "0", mount / std::to_string(index));
    }
    std::size_t removed = 0;
    for (const auto& entry : fs::directory_iterator(mount.path())) {
        removed += fs::remove(entry.path()) ? 1 : kNames;
    }
    CHECK(removed == kNames);
    CHECK(list_names(mount.path()).empty());
}

TEST_CASE("inotify hears what it would hear on the lower") {
    const Lower lower;
    const Mount mount(lower);
    fs::create_directory(lower / "bare");
    fs::create_directory(mount / "stacked");
    const Names expected = events_in(lower / "bare", lower / "bare");
    REQUIRE(expected.size() > 20);
    CHECK(events_in(mount / "stacked", mount / "stacked") == expected);
}

TEST_CASE("the state directory cannot be seen or made") {
    if (bind_only()) {
        QUFS_SKIP("only qufs has a state directory");
    }
    const Lower lower;
    const Mount mount(lower);
    const Path state = mount / ".qufs";
    REQUIRE(fs::is_directory(lower / ".qufs"));
    CHECK(list_names(mount.path()).empty());
    CHECK(status_of(mount.path()).stx_nlink == 2);
    CHECK(open_error(state, O_PATH) == ENOENT);
    CHECK(error_of(::rmdir(state.c_str())) == ENOENT);
    CHECK(rename_error(state, mount / "moved") == ENOENT);

    write_file(mount / "file", "");
    fs::create_directory(mount / "directory");
    CHECK(open_error(mount / "directory/../.qufs", O_PATH) == ENOENT);
    CHECK(open_error(state, O_WRONLY | O_CREAT) == EPERM);
    CHECK(error_of(::mkdir(state.c_str(), 0700)) == EPERM);
    CHECK(error_of(::mkfifo(state.c_str(), 0600)) == EPERM);
    CHECK(error_of(::symlink("file", state.c_str())) == EPERM);
    CHECK(error_of(::link((mount / "file").c_str(), state.c_str())) == EPERM);
    CHECK(rename_error(mount / "directory", state) == EPERM);

    // The name is special only at the root.
    write_file(mount / "directory/.qufs", "ordinary");
    CHECK(list_names(mount / "directory") == Names{".qufs"});
}

}  // namespace qufs::test
