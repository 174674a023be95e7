// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "io/json.hpp"
#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {

using Catch::Contains;

// Runs the CLI's code in this process, since starting a program is slow under emulation. `cat`
// needs --json, and `rule add` and `wrap` need the installed program.
Outcome call_qufs(Command arguments);

// Likewise with --json. Throws unless it succeeds.
Json ask_qufs(Command arguments);

// A time, for --at.
std::string at(std::int64_t time_ns);

// As most editors save: the path gets a new file, with the old one's mode.
void save_by_rename(const Path& file, std::string_view content);

void set_mode(const Path& path, mode_t mode);

}  // namespace qufs::test
