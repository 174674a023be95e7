// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <sys/types.h>

#include <cerrno>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::test {

using Path = std::filesystem::path;

std::string read_file(const Path& path);

// Creates or truncates the file. The mode applies, less the umask, only if it is created.
void write_file(const Path& path, std::string_view content, mode_t mode = 0644);

// The names in a directory, sorted, without "." and "..".
std::vector<std::string> list_names(const Path& directory);

// A new, empty directory with mode 0755, on tmpfs. The harness removes it after the test.
Path scratch_directory();

// 0 if a system call succeeded, and otherwise its errno: CHECK(error_of(::unlink(path)) == EROFS).
inline int error_of(long result) {
    return result < 0 ? errno : 0;
}

// Polls until the condition holds, and returns false if it still does not at the deadline.
[[nodiscard]] bool eventually(const std::function<bool()>& condition,
                              std::chrono::seconds patience = std::chrono::seconds(60));

// Writes back and drops the page cache, and every unused dentry and inode.
void drop_caches();

// The number in an environment variable, if it is set.
std::uint64_t setting(const char* name, std::uint64_t otherwise);

// Whether the running kernel is this version or a later one.
bool kernel_at_least(int major, int minor);

}  // namespace qufs::test
