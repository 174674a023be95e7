// SPDX-License-Identifier: GPL-2.0-only
// Whole-file operations. Each throws Error, with the name that it was given in the message.
#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "io/fd.hpp"

namespace qufs {

// openat() with O_CLOEXEC.
[[nodiscard]] Fd open_at(int directory, const std::string& path, int flags, mode_t mode = 0);

// Opens a relative path that may not leave the directory or pass through a symbolic link.
[[nodiscard]] Fd open_beneath(int directory, const std::string& path, int flags);

// "/proc/self/fd/N", by which an O_PATH descriptor can be opened for real.
[[nodiscard]] std::string descriptor_path(int descriptor);

// The absolute path by which the descriptor was opened.
[[nodiscard]] std::string path_of(int descriptor);

[[nodiscard]] struct stat stat_of(int descriptor);

// Does not follow a final symbolic link. Empty if there is no such name.
[[nodiscard]] std::optional<struct stat> stat_at(int directory, const std::string& path);

struct FileSystemSpace {
    uint64_t capacity_bytes = 0;  // 0 if it has no fixed size
    uint64_t used_bytes = 0;
    uint64_t free_bytes = 0;  // for an ordinary user
    bool is_read_only = false;
};

[[nodiscard]] FileSystemSpace space_of(int descriptor);

// Reads to the end. Fails with EFBIG past the limit.
[[nodiscard]] std::string read_all(int descriptor, size_t limit, std::string_view name);

// For the files of /proc and /sys, which may be absent or unreadable: empty on any failure.
[[nodiscard]] std::optional<std::string> try_read(const std::string& path);

// Short only at the end of the file.
[[nodiscard]] size_t read_at(int descriptor, uint64_t offset, std::span<char> buffer,
                             std::string_view name);

void write_all(int descriptor, std::string_view bytes, std::string_view name);

// Appends the bytes of a file from an offset up to a size. Fails with ESTALE if it is shorter.
void append_range(int from, uint64_t offset, uint64_t size, int to);

// Gives the name these contents, durably. After a failure or a crash it has the old contents or
// the new. The directory must be open for reading, and have one writer of this name at a time.
void replace_file(int directory, const std::string& name, std::string_view bytes);

// For reading. The descriptor may be O_PATH.
[[nodiscard]] Fd open_directory(int directory);

struct DirectoryEntry {
    std::string name;
    unsigned char type;  // DT_*
};

// Reads entries in the file system's order, without "." and "..". The descriptor may be O_PATH.
class DirectoryReader {
  public:
    // Starts at a position() of an earlier reader of the same directory.
    explicit DirectoryReader(int directory, long position = 0);

    [[nodiscard]] std::optional<DirectoryEntry> next();
    [[nodiscard]] long position() const { return ::telldir(stream_.get()); }

  private:
    std::unique_ptr<DIR, int (*)(DIR*)> stream_{nullptr, ::closedir};
};

[[nodiscard]] std::vector<DirectoryEntry> list_directory(int directory);

}  // namespace qufs
