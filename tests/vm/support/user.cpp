// SPDX-License-Identifier: GPL-2.0-only
#include "support/user.hpp"

#include <grp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <limits>

#include "io/error.hpp"
#include "io/file.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

// What a task leaves for join(). The function's value or the exception's message follows it.
struct Report {
    Tally assertions;
    bool threw = false;
    int error_code = EIO;
};

// The C library's wrappers would change every thread.
void set_thread_ids(const User& user) {
    checked(::syscall(SYS_setresuid, 0, 0, 0), "setresuid");
    checked(::syscall(SYS_setgroups, user.groups.size(), user.groups.data()), "setgroups");
    checked(::syscall(SYS_setresgid, user.gid, user.gid, user.gid), "setresgid");
    checked(::syscall(SYS_setresuid, user.uid, user.uid, 0), "setresuid");
}

[[noreturn]] void run_task(const User& user, const std::function<std::string()>& function,
                           int output) noexcept {
    // Catch2's handlers would report a crash as the whole test's; join() reports it instead.
    for (const int signal : {SIGINT, SIGILL, SIGFPE, SIGSEGV, SIGTERM, SIGABRT}) {
        std::signal(signal, SIG_DFL);
    }
    const Tally before = tally();
    Report report;
    std::string text;
    try {
        become(user);
        text = function();
    } catch (const std::exception& error) {
        report.threw = true;
        text = error.what();
        if (const auto* own = dynamic_cast<const Error*>(&error)) {
            report.error_code = own->code();
        } else if (const auto* system = dynamic_cast<const std::system_error*>(&error)) {
            report.error_code = system->code().value();
        }
    } catch (...) {
        report.threw = true;
        text = "a requirement failed";
    }
    report.assertions = {tally().passed - before.passed, tally().failed - before.failed};
    text.insert(0, reinterpret_cast<const char*>(&report), sizeof report);
    std::fflush(nullptr);
    const bool written = ::write(output, text.data(), text.size()) == std::ssize(text);
    std::_Exit(written ? EXIT_SUCCESS : EXIT_FAILURE);
}

}  // namespace

void become(const User& user) {
    checked(::setgroups(user.groups.size(), user.groups.data()), "setgroups");
    checked(::setresgid(user.gid, user.gid, user.gid), "setresgid");
    checked(::setresuid(user.uid, user.uid, user.uid), "setresuid");
    // As after an exec; otherwise /proc/self would belong to root.
    checked(::prctl(PR_SET_DUMPABLE, 1), "prctl");
}

ActingAs::ActingAs(const User& user) {
    set_thread_ids(user);
}

ActingAs::~ActingAs() {
    tear_down([] { set_thread_ids(root_user); });
}

Task::Task(const User& user, const std::function<std::string()>& function)
    : report_(checked(::memfd_create("report", MFD_CLOEXEC), "memfd_create")) {
    std::fflush(nullptr);
    pid_ = checked(::fork(), "fork");
    if (pid_ == 0) {
        run_task(user, function, report_.get());
    }
}

Task::Task(Task&& other) noexcept
    : pid_(std::exchange(other.pid_, -1)), report_(std::move(other.report_)) {}

Task::~Task() {
    if (pid_ > 0) {
        ::kill(pid_, SIGKILL);
        ::waitpid(pid_, nullptr, 0);
    }
}

std::string Task::join() {
    if (pid_ < 0) {
        throw Error(ECHILD, "the task was already joined");
    }
    int status = 0;
    checked(TEMP_FAILURE_RETRY(::waitpid(pid_, &status, 0)), "wait for a task");
    pid_ = -1;
    if (WIFSIGNALED(status)) {
        throw Error(EINTR, "a task was killed by signal " + std::to_string(WTERMSIG(status)));
    }
    checked(::lseek(report_.get(), 0, SEEK_SET), "rewind a task's report");
    std::string text = read_all(report_.get(), std::numeric_limits<int>::max(), "a task's report");
    Report report;
    if (status != 0 || text.size() < sizeof report) {
        throw Error(EIO, "a task exited before its function returned");
    }
    std::memcpy(&report, text.data(), sizeof report);
    text.erase(0, sizeof report);

    if (report.assertions.failed > 0) {
        record_failure("an assertion failed in a task; see above");
    } else if (report.assertions.passed > 0) {
        record_success();
    }
    if (report.threw) {
        throw Error(report.error_code, text);
    }
    return text;
}

}  // namespace qufs::test
