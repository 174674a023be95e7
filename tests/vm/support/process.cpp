// SPDX-License-Identifier: GPL-2.0-only
#include "support/process.hpp"

#include <sys/mman.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <sstream>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {
namespace {

constexpr int cannot_execute = 127;

// Files and not pipes, so that nobody blocks and a daemon that inherits them holds nobody up.
Fd memory_file(std::string_view content = {}) {
    Fd file(checked(::memfd_create("stream", MFD_CLOEXEC), "memfd_create"));
    write_all(file.get(), content, "a program's input");
    checked(::lseek(file.get(), 0, SEEK_SET), "rewind a program's input");
    // A memfd does not serialise its offset, so concurrent writers would overwrite one another.
    checked(::fcntl(file.get(), F_SETFL, O_APPEND), "fcntl");
    return file;
}

std::string contents(const Fd& file) {
    checked(::lseek(file.get(), 0, SEEK_SET), "rewind a program's output");
    return read_all(file.get(), std::numeric_limits<int>::max(), "a program's output");
}

[[noreturn]] void execute(Command command, RunOptions options) noexcept {
    try {
        become(options.user);
        if (!options.directory.empty()) {
            checked(::chdir(options.directory.c_str()), "enter " + options.directory.native());
        }
        ::setenv("USER", options.user.name, 1);
        ::setenv("HOME", options.user.uid == 0 ? "/root" : "/tmp", 1);
        for (std::string& setting : options.environment) {
            ::putenv(setting.data());
        }
        std::vector<char*> arguments;
        for (std::string& argument : command) {
            arguments.push_back(argument.data());
        }
        arguments.push_back(nullptr);
        ::execvp(command.at(0).c_str(), arguments.data());
        throw_errno("run " + command[0]);
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
    }
    std::_Exit(cannot_execute);
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
    return stream << "status " << outcome.status << "\nstdout:\n"
                  << outcome.out << "\nstderr:\n"
                  << outcome.err;
}

Process::Process(const Command& command, const RunOptions& options)
    : out_(memory_file()), err_(memory_file()) {
    const Fd input = memory_file(options.input);
    pid_ = checked(::fork(), "fork");
    if (pid_ == 0) {
        ::dup2(input.get(), STDIN_FILENO);
        ::dup2(out_.get(), STDOUT_FILENO);
        ::dup2(err_.get(), STDERR_FILENO);
        execute(command, options);
    }
}

Process::Process(Process&& other) noexcept
    : pid_(std::exchange(other.pid_, -1)),
      out_(std::move(other.out_)),
      err_(std::move(other.err_)) {}

Process::~Process() {
    if (pid_ > 0) {
        ::kill(pid_, SIGKILL);
        ::waitpid(pid_, nullptr, 0);
    }
}

Outcome Process::wait() {
    if (pid_ < 0) {
        throw Error(ECHILD, "the program was already waited for");
    }
    int status = 0;
    checked(TEMP_FAILURE_RETRY(::waitpid(pid_, &status, 0)), "wait for a program");
    pid_ = -1;
    return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), contents(out_),
            contents(err_)};
}

Outcome run(const Command& command, const RunOptions& options) {
    return Process(command, options).wait();
}

std::string must_run(const Command& command, const RunOptions& options) {
    Outcome outcome = run(command, options);
    if (outcome.status != 0) {
        std::ostringstream message;
        for (const std::string& word : command) {
            message << word << ' ';
        }
        message << "failed with " << outcome;
        throw Error(EIO, message.str());
    }
    return std::move(outcome.out);
}

std::string shell(const std::string& script, const RunOptions& options) {
    return must_run({"bash", "-e", "-o", "pipefail", "-c", script}, options);
}

}  // namespace qufs::test
