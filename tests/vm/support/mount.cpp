// SPDX-License-Identifier: GPL-2.0-only
#include "support/mount.hpp"

#include <poll.h>
#include <qufs/netlink.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <csignal>
#include <cstdlib>
#include <iostream>

#include "io/error.hpp"
#include "io/file.hpp"
#include "support/module_status.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

void bind(const Path& source, const Path& target) {
    checked(::mount(source.c_str(), target.c_str(), nullptr, MS_BIND, nullptr),
            "bind " + source.native());
    // Otherwise a mount on the target would appear on the source as well.
    checked(::mount(nullptr, target.c_str(), nullptr, MS_PRIVATE, nullptr),
            "make private " + target.native());
}

Path log_path(const Path& mountpoint) {
    const dev_t device = stat_of(open_at(AT_FDCWD, mountpoint, O_PATH).get()).st_dev;
    return "/run/qufs/" + std::to_string(major(device)) + ":" + std::to_string(minor(device)) +
           ".log";
}

// Empty if there is no such process.
Fd open_process(pid_t pid) {
    return Fd(static_cast<int>(::syscall(SYS_pidfd_open, pid, 0)));
}

void await_exit(const Fd& daemon) {
    constexpr int patience_ms = 60'000;
    pollfd request{.fd = daemon.get(), .events = POLLIN, .revents = 0};
    if (daemon && TEMP_FAILURE_RETRY(::poll(&request, 1, patience_ms)) != 1) {
        throw Error(ETIMEDOUT, "qufsd did not exit");
    }
}

Command cli(Command arguments) {
    arguments.insert(arguments.begin(), "qufs");
    return arguments;
}

}  // namespace

bool bind_only() {
    return std::getenv("QUFS_BIND") != nullptr;
}

Mount::Mount(const Lower& lower, Placement placement, std::string options)
    : source_(lower.path()), target_(scratch_directory() / "qufs"), options_(std::move(options)) {
    std::filesystem::create_directory(target_);
    if (placement == Placement::over_source) {
        bind(source_, target_);
        owns_bind_ = true;
        source_ = target_;
    }
    try {
        mount();
    } catch (...) {
        ::umount2(target_.c_str(), MNT_DETACH);
        throw;
    }
}

Mount::Mount(Path source, Path target, std::string options)
    : source_(std::move(source)), target_(std::move(target)), options_(std::move(options)) {
    mount();
}

Mount::~Mount() {
    if (mounted_) {
        tear_down([this] { unmount(); });
    }
    // If that failed, this spares the lower a failure of its own.
    if (mounted_) {
        ::umount2(target_.c_str(), MNT_DETACH);
    }
    if (owns_bind_) {
        ::umount2(target_.c_str(), MNT_DETACH);
    }
    if (tally().failed > failures_before_ || std::uncaught_exceptions() > 0) {
        std::cout << "The log of qufsd for " << target_ << ":\n"
                  << daemon_log() << '\n'
                  << std::flush;
    }
}

void Mount::mount() {
    if (bind_only()) {
        bind(source_, target_);
    } else {
        Command command{"mount.qufs", source_, target_};
        if (!options_.empty()) {
            command.insert(command.end(), {"-o", options_});
        }
        must_run(command);
        log_ = log_path(target_);
    }
    mounted_ = true;
}

void Mount::unmount(int flags) {
    const Fd daemon = bind_only() || (flags & MNT_DETACH) != 0 ? Fd() : open_process(daemon_pid());
    // Asynchronous I/O drops its files from a worker, after its owner has moved on.
    int error = 0;
    const auto done = [&] {
        return (error = error_of(::umount2(target_.c_str(), flags))) != EBUSY;
    };
    if (!eventually(done, std::chrono::seconds(20)) || error != 0) {
        throw_errno("unmount " + target_.native(), error);
    }
    mounted_ = false;
    await_exit(daemon);
}

void Mount::remount() {
    unmount();
    mount();
}

std::string Mount::qufs(const Command& arguments, const User& user) const {
    return must_run(cli(arguments), {.user = user, .directory = target_});
}

Outcome Mount::try_qufs(const Command& arguments, const User& user) const {
    return run(cli(arguments), {.user = user, .directory = target_});
}

pid_t Mount::daemon_pid() const {
    return module_status(target_).daemon_pid;
}

std::uint64_t Mount::upcalls() const {
    return module_status(target_).upcalls;
}

std::uint64_t Mount::cached_answers() const {
    return module_status(target_).cached_answers;
}

std::string Mount::daemon_log() const {
    return try_read(log_).value_or("");
}

void Mount::kill_daemon() const {
    const pid_t pid = daemon_pid();
    const Fd daemon = open_process(pid);
    if (!daemon) {
        throw Error(ESRCH, "there is no qufsd to kill for " + target_.native());
    }
    checked(::kill(pid, SIGKILL), "kill qufsd");
    await_exit(daemon);
    if (!eventually([&] { return module_status(target_).daemon_state == QUFS_DAEMON_ABSENT; })) {
        throw Error(ETIMEDOUT, "the module did not notice that qufsd was killed");
    }
}

void Mount::start_daemon() const {
    must_run({"qufsd", target_});
}

}  // namespace qufs::test
