// SPDX-License-Identifier: GPL-2.0-only
// Running programs. Arguments go to the program as they are; only shell() involves a shell.
#pragma once

#include <iosfwd>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "support/files.hpp"
#include "support/user.hpp"

namespace qufs::test {

using Command = std::vector<std::string>;  // the program, found through PATH, and its arguments

struct RunOptions {
    User user = root_user;
    Path directory{};                        // the working directory, if not the test's
    std::string input{};                     // standard input
    std::vector<std::string> environment{};  // NAME=VALUE, added to the test's
};

struct Outcome {
    int status = 0;  // the exit status, or 128 plus the signal
    std::string out;
    std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// A program running in the background.
class Process {
  public:
    explicit Process(const Command& command, const RunOptions& options = {});
    Process(Process&& other) noexcept;
    Process& operator=(Process&&) = delete;
    ~Process();  // kills the program if it was not waited for

    [[nodiscard]] pid_t pid() const { return pid_; }
    Outcome wait();

  private:
    pid_t pid_ = -1;
    Fd out_;
    Fd err_;
};

Outcome run(const Command& command, const RunOptions& options = {});

// Returns the program's standard output, and throws with all its output unless it exits with 0.
std::string must_run(const Command& command, const RunOptions& options = {});

// must_run for a script, under bash with errexit and pipefail.
std::string shell(const std::string& script, const RunOptions& options = {});

}  // namespace qufs::test
