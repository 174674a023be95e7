// SPDX-License-Identifier: GPL-2.0-only
#include "service/alert.hpp"

#include <poll.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::service {
namespace {

constexpr int kPatienceMs = 30'000;

// In a sticky directory, others cannot replace what is root's.
void require_roots(std::string path) {
    for (; path != "/"; path = split_path(path).directory) {
        const auto status = stat_at(AT_FDCWD, path);
        if (!status || status->st_uid != 0 ||
            ((status->st_mode & (S_IWGRP | S_IWOTH)) != 0 &&
             !(S_ISDIR(status->st_mode) && (status->st_mode & S_ISVTX) != 0))) {
            throw Error(EPERM, quote(path) + " must be root's, and closed to others' writes");
        }
    }
}

}  // namespace

void run_alert(const std::string& program, const Json& document) {
    std::string path = real_path(program);
    require_roots(path);
    const Fd input(checked(::memfd_create("alert", MFD_CLOEXEC), "cannot make its input"));
    write_all(input.get(), document.pretty(), "its input");
    ::lseek(input.get(), 0, SEEK_SET);

    std::string search = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
    const std::array<char*, 2> arguments{path.data(), nullptr};
    const std::array<char*, 2> environment{search.data(), nullptr};
    posix_spawn_file_actions_t actions{};
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, input.get(), STDIN_FILENO);
    pid_t child = 0;
    const int error = ::posix_spawn(&child, path.c_str(), &actions, nullptr, arguments.data(),
                                    environment.data());
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) {
        throw_errno("cannot run it", error);
    }
    const Fd process(static_cast<int>(::syscall(SYS_pidfd_open, child, 0)));
    if (pollfd end{process.get(), POLLIN, 0}; ::poll(&end, 1, kPatienceMs) <= 0) {
        ::kill(child, SIGKILL);
    }
    if (int status = 0; ::waitpid(child, &status, 0) < 0 || status != 0) {
        throw Error(ECHILD, "it failed, or took over 30 seconds");
    }
}

}  // namespace qufs::service
