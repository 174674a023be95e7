// SPDX-License-Identifier: GPL-2.0-only
// What every test program has, on the host and in the guest.
#pragma once

#include <filesystem>
#include <string_view>

namespace qufs::test {

// The directory that holds this program's bin/, sbin/, lib/ and tests/.
std::filesystem::path build_dir();

// The checkout that this program was built from.
std::filesystem::path source_dir();

// Reports the running test case as skipped, unless it also fails. Use QUFS_SKIP.
void note_skip(std::string_view reason);

}  // namespace qufs::test

// Leaves the test case, which counts as skipped.
#define QUFS_SKIP(reason)                \
    do {                                 \
        ::qufs::test::note_skip(reason); \
        SUCCEED();                       \
        return;                          \
    } while (false)
