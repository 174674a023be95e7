// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "cli/run.hpp"
#include "io/file.hpp"

int main(int argc, char** argv) {
    try {
        const qufs::cli::Outcome outcome =
            qufs::cli::run(qufs::cli::commands(), {argv + 1, argv + argc});
        qufs::write_all(STDOUT_FILENO, outcome.out, "standard output");
        qufs::write_all(STDERR_FILENO, outcome.err, "standard error");
        return outcome.status;
    } catch (const std::exception& error) {
        fmt::print(stderr, "qufs: {}\n", error.what());
        return EXIT_FAILURE;
    }
}
