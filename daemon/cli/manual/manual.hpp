// SPDX-License-Identifier: GPL-2.0-only
// What the build makes of the table of commands, so that none of it can fall behind --help.
#pragma once

#include "cli/base/command.hpp"

namespace qufs::cli {

[[nodiscard]] std::string manual_page(const std::vector<Command>& table);
[[nodiscard]] std::string bash_completion(const std::vector<Command>& table);
[[nodiscard]] std::string zsh_completion(const std::vector<Command>& table);

}  // namespace qufs::cli
