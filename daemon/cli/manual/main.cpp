// SPDX-License-Identifier: GPL-2.0-only
// qufs-manual page|bash|zsh FILE: run by the build, and not installed.
#include <fmt/core.h>

#include "cli/manual/manual.hpp"
#include "io/file.hpp"

int main(int argc, char** argv) {
    using namespace qufs;
    try {
        const std::map<std::string, decltype(&cli::manual_page)> writers{
            {"page", cli::manual_page},
            {"bash", cli::bash_completion},
            {"zsh", cli::zsh_completion}};
        if (argc != 3 || !writers.contains(argv[1])) {
            throw Error(EINVAL, "usage: qufs-manual page|bash|zsh FILE");
        }
        const Fd file = open_at(AT_FDCWD, argv[2], O_WRONLY | O_CREAT | O_TRUNC, 0644);
        write_all(file.get(), writers.at(argv[1])(cli::commands()), argv[2]);
        return EXIT_SUCCESS;
    } catch (const std::exception& error) {
        fmt::print(stderr, "qufs-manual: {}\n", error.what());
        return EXIT_FAILURE;
    }
}
