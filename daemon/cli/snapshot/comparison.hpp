// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/restore/tree.hpp"

namespace qufs::cli {

struct Difference {
    enum class Kind {
        added,
        removed,
        modified,  // in its bytes, or else they cannot be read
        updated,   // only in its attributes
        renamed,
        unreadable,  // a directory
    };

    Kind kind;
    std::string path;
    std::string from{};  // of a rename
    bool is_directory = false;
};

// By path. What moved along with its directory is not listed, nor a directory whose time has moved.
// `advance` is told of each file.
[[nodiscard]] std::vector<Difference> compare(Tree& earlier, Tree& later,
                                              const std::function<void()>& advance);

}  // namespace qufs::cli
