// SPDX-License-Identifier: GPL-2.0-only
#include "service/alert.hpp"

#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <csignal>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/spawn.hpp"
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
    const std::string path = real_path(program);
    require_roots(path);
    const Fd input(checked(::memfd_create("alert", MFD_CLOEXEC), "cannot make its input"));
    write_all(input.get(), document.pretty(), "its input");
    ::lseek(input.get(), 0, SEEK_SET);

    const std::vector<std::string> environment{
        "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"};
    const pid_t child =
        spawn({{path}, {{STDIN_FILENO, input.get()}}, environment}, "cannot run it");
    const Fd process(static_cast<int>(::syscall(SYS_pidfd_open, child, 0)));
    if (pollfd end{process.get(), POLLIN, 0}; ::poll(&end, 1, kPatienceMs) <= 0) {
        ::kill(child, SIGKILL);
    }
    if (wait_for(child) != 0) {
        throw Error(ECHILD, "it failed, or took over 30 seconds");
    }
}

}  // namespace qufs::service
