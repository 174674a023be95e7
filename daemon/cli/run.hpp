// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/base/command.hpp"

namespace qufs::cli {

struct Outcome {
    int status = 0;  // 0 done, 1 failed, 2 usage
    std::string out;
    std::string err;
};

// Runs the command that the words after the program's name call for.
[[nodiscard]] Outcome run(const std::vector<Command>& table, std::vector<std::string> words);

}  // namespace qufs::cli
