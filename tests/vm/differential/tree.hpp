// SPDX-License-Identifier: GPL-2.0-only
// Whole trees: reading everything in one, comparing two, and removing one.
#pragma once

#include <filesystem>
#include <map>
#include <string>

#include "record.hpp"

namespace qufs::differential {

enum class Detail {
    logical,   // what two trees with the same history share
    physical,  // what a mount shares with its own lower
};

// Attributes, extended attributes, hard links and contents, by relative path.
using Survey = std::map<std::string, Record>;

// Changes no access time but those of symbolic links.
Survey survey(const std::filesystem::path& root, Detail detail);

// Describes the first path on which the surveys differ. Empty if there is none.
std::string first_difference(const Survey& expected, const Survey& actual);

// Removes a tree, immutable and append-only files included.
void remove_tree(const std::filesystem::path& root);

}  // namespace qufs::differential
