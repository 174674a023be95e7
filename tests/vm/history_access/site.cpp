// SPDX-License-Identifier: GPL-2.0-only
#include "site.hpp"

#include <fmt/core.h>

#include "cli/run.hpp"
#include "io/time.hpp"

namespace qufs::test {

Outcome call_qufs(Command arguments) {
    const cli::Outcome outcome = cli::run(cli::commands(), std::move(arguments));
    return {outcome.status, outcome.out, outcome.err};
}

Json ask_qufs(Command arguments) {
    arguments.insert(arguments.begin(), "--json");
    const Outcome outcome = call_qufs(std::move(arguments));
    if (outcome.status != 0) {
        throw Error(EIO, outcome.out + outcome.err);
    }
    return Json::parse(outcome.out);
}

std::string at(std::int64_t time_ns) {
    return fmt::format("@{}.{:09}", time_ns / kNanosecondsPerSecond,
                       time_ns % kNanosecondsPerSecond);
}

void save_by_rename(const Path& file, std::string_view content) {
    const Path draft = file.parent_path() / "draft";
    write_file(draft, content, status_of(file).stx_mode & ACCESSPERMS);
    fs::rename(draft, file);
}

void set_mode(const Path& path, mode_t mode) {
    checked(::chmod(path.c_str(), mode), "chmod " + path.native());
}

}  // namespace qufs::test
