// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <sys/types.h>

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/fd.hpp"

namespace qufs {

struct Launch {
    std::vector<std::string> words;    // a first word with no slash is looked for in PATH
    std::map<int, int> descriptors{};  // the child's number, and ours
    // With this, the child has a session of its own, default signals, "/" for its directory, only
    // this environment, and /dev/null or nothing for the descriptors that it is not given.
    std::optional<std::vector<std::string>> detached{};
};

// No signal is blocked in the child. A failure throws, with `failure` before the cause.
[[nodiscard]] pid_t spawn(Launch launch, std::string_view failure);

// Its status, as waitpid() gives it.
int wait_for(pid_t child);

struct Pipe {
    Pipe();

    Fd reader;
    Fd writer;
};

}  // namespace qufs
