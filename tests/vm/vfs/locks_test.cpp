// SPDX-License-Identifier: GPL-2.0-only
// Locks are the lower's, so they also exclude a program that opened the file there.
#include <sys/file.h>

#include <csignal>

#include "support/io.hpp"

namespace qufs::test {
namespace {

int lock_byte(const Fd& file, int command, off_t byte) {
    struct flock lock {};
    lock.l_type = F_WRLCK;
    lock.l_start = byte;
    lock.l_len = 1;
    return error_of(::fcntl(file.get(), command, &lock));
}

int try_flock(const Fd& file) {
    return error_of(::flock(file.get(), LOCK_EX | LOCK_NB));
}

}  // namespace

TEST_CASE("flock and open-file locks last until the last close") {
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "");
    fs::create_hard_link(mount / "file", mount / "link");
    for (const Path& rival_path : {mount / "link", lower / "file"}) {
        CAPTURE(rival_path);
        const Fd rival = open_file(rival_path, O_RDWR);
        Fd holder = open_file(mount / "file", O_RDWR);
        REQUIRE(try_flock(holder) == 0);
        REQUIRE(lock_byte(holder, F_OFD_SETLK, 0) == 0);

        holder.reset(::dup(holder.get()));
        CHECK(try_flock(rival) == EAGAIN);
        CHECK(lock_byte(rival, F_OFD_SETLK, 0) == EAGAIN);
        CHECK(lock_byte(rival, F_OFD_SETLK, 1) == 0);
        holder.reset();
        CHECK(try_flock(rival) == 0);
        CHECK(lock_byte(rival, F_OFD_SETLK, 0) == 0);
    }
}

TEST_CASE("a process's lock names its holder and goes at any close") {
    const Lower lower;
    const Mount mount(lower);
    const Fd file = open_file(mount / "file", O_RDWR | O_CREAT);
    const auto holder_seen_in = [](const Path& path) {
        return as_user(root_user, [&] {
            struct flock lock {};
            lock.l_type = F_WRLCK;
            checked(::fcntl(open_file(path, O_RDWR).get(), F_GETLK, &lock), "F_GETLK");
            return lock.l_type == F_UNLCK ? 0 : lock.l_pid;
        });
    };
    REQUIRE(lock_byte(file, F_SETLK, 0) == 0);
    CHECK(holder_seen_in(mount / "file") == ::getpid());
    CHECK(holder_seen_in(lower / "file") == ::getpid());
    open_file(mount / "file", O_RDONLY).reset();
    CHECK(holder_seen_in(mount / "file") == 0);
}

TEST_CASE("a waiter gets the lock when its holder dies and a deadlock is reported") {
    const Lower lower;
    const Mount mount(lower);
    const Fd file = open_file(mount / "file", O_RDWR | O_CREAT);
    REQUIRE(lock_byte(file, F_SETLK, 0) == 0);
    {
        const Task rival = start_as(root_user, [&] {
            lock_byte(file, F_SETLK, 1);
            lock_byte(file, F_SETLKW, 0);
        });
        REQUIRE(
            eventually([] { return read_file("/proc/locks").find("->") != std::string::npos; }));
        CHECK(lock_byte(file, F_SETLKW, 1) == EDEADLK);
        REQUIRE(::kill(rival.pid(), SIGKILL) == 0);
        REQUIRE(
            eventually([] { return read_file("/proc/locks").find("->") == std::string::npos; }));
        CHECK(lock_byte(file, F_SETLKW, 1) == 0);
    }
}

TEST_CASE("a lease is refused beside a writer and is broken by one") {
    const Lower lower;
    const Mount mount(lower);
    REQUIRE(std::signal(SIGIO, SIG_IGN) != SIG_ERR);
    Fd writer = open_file(mount / "file", O_WRONLY | O_CREAT);
    const Fd file = open_file(mount / "file", O_RDONLY);
    CHECK(error_of(::fcntl(file.get(), F_SETLEASE, F_RDLCK)) == EAGAIN);
    writer.reset();
    REQUIRE(error_of(::fcntl(file.get(), F_SETLEASE, F_RDLCK)) == 0);
    CHECK(::fcntl(file.get(), F_GETLEASE) == F_RDLCK);
    CHECK(open_error(mount / "file", O_WRONLY | O_NONBLOCK) == EAGAIN);
    CHECK(::fcntl(file.get(), F_SETLEASE, F_UNLCK) == 0);
    CHECK(open_error(mount / "file", O_WRONLY | O_NONBLOCK) == 0);
}

}  // namespace qufs::test
