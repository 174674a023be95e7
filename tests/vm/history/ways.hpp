// SPDX-License-Identifier: GPL-2.0-only
// Every way of changing the bytes of a file.
#pragma once

#include <functional>

#include "support/io.hpp"

namespace qufs::test {

// Enough for the module to save a whole file by reflink, or around its holes.
inline constexpr std::size_t kCloningSize = 2 * kMiB;
// The versions of files over this size borrow blocks from the live file.
inline constexpr std::size_t kBorrowingSize = 64 * kMiB;

struct Way {
    std::string name;
    // Makes one edit, with bytes that depend on the seed, within kEndBytes of the file's ends. The
    // file has at least 16 pages, and may shrink by 2.
    std::function<void(const Path& file, unsigned seed)> apply;
};

// Those that the type of lower offers. Some make a file called "source" beside the one they change.
std::vector<Way> ways_on(LowerType type);

// Makes a file that has data at both ends, and a hole between them if it is large.
void plant_file(const Path& path, std::size_t size, unsigned seed);

}  // namespace qufs::test
