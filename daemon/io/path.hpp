// SPDX-License-Identifier: GPL-2.0-only
// Paths as text. "Normal" paths are absolute, with no ".", ".." or repeated or trailing slash.
#pragma once

#include <string>
#include <string_view>

namespace qufs {

// Whether one normal path is the other or lies beneath it.
[[nodiscard]] bool is_within(std::string_view path, std::string_view directory);

[[nodiscard]] std::string join_path(std::string_view directory, std::string_view name);

struct PathParts {
    std::string directory;  // "." if the path has none
    std::string name;
};

// Ignores trailing slashes.
[[nodiscard]] PathParts split_path(std::string_view path);

// The normal path of an existing file, with symbolic links followed.
[[nodiscard]] std::string real_path(const std::string& path);

// The directory that holds this program's bin or sbin.
[[nodiscard]] std::string install_prefix();

}  // namespace qufs
