// SPDX-License-Identifier: GPL-2.0-only
#include "testing.hpp"

#include <iostream>

namespace qufs::test {

std::filesystem::path build_dir() {
    return std::filesystem::read_symlink("/proc/self/exe")
        .parent_path()
        .parent_path()
        .parent_path();
}

std::filesystem::path source_dir() {
    return build_dir().parent_path().parent_path();
}

// scripts/run-plan looks for this line.
void note_skip(std::string_view reason) {
    std::cout << "\nSKIPPED: " << reason << '\n' << std::flush;
}

}  // namespace qufs::test
