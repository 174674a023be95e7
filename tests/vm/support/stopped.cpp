// SPDX-License-Identifier: GPL-2.0-only
#include "support/stopped.hpp"

#include <algorithm>
#include <csignal>
#include <fstream>

#include "io/error.hpp"

namespace qufs::test {

char state_of(const Path& task) {
    std::string status;
    std::getline(std::ifstream(task / "stat"), status);
    const size_t name_end = status.rfind(')');
    return name_end == std::string::npos ? 'X' : status.at(name_end + 2);
}

Stopped::Stopped(pid_t pid) : pid_(pid) {
    if (pid <= 1) {
        throw Error(ESRCH, "there is no process to stop");
    }
    checked(::kill(pid, SIGSTOP), "stop a process");
    const Path tasks = Path("/proc") / std::to_string(pid) / "task";
    const auto is_stopped = [&](const std::string& task) { return state_of(tasks / task) == 'T'; };
    if (!eventually([&] { return std::ranges::all_of(list_names(tasks), is_stopped); })) {
        ::kill(pid, SIGCONT);
        throw Error(ETIMEDOUT, "a thread of the process does not stop");
    }
}

Stopped::~Stopped() {
    ::kill(pid_, SIGCONT);
}

}  // namespace qufs::test
