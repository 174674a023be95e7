// SPDX-License-Identifier: GPL-2.0-only
// Reading, writing and mapping open files.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <optional>
#include <span>
#include <string>

#include "io/error.hpp"
#include "io/fd.hpp"
#include "support/guest.hpp"

namespace qufs::test {

namespace fs = std::filesystem;

inline constexpr std::size_t kPage = 4096;
inline constexpr std::size_t kMiB = 1 << 20;

// For a test that runs once on each type of lower.
LowerType each_lower();
LowerType each_disk_lower();

Fd open_file(const Path& path, int flags, mode_t mode = 0644);
// 0 if the file opens, and otherwise the errno.
int open_error(const Path& path, int flags);

// These do not follow a symbolic link.
struct statx status_of(const Path& path);
struct statx status_of(const Fd& file);
dev_t device_of(const Path& path);

// Bytes that differ from place to place and from seed to seed.
std::string pattern(std::size_t size, unsigned seed = 1);
std::string read_at(const Fd& file, off_t offset, std::size_t size);
void write_at(const Fd& file, off_t offset, std::string_view bytes);
// Skips holes, of which a store is mostly made.
std::optional<uint64_t> find_in(const Path& path, std::string_view bytes);

// Makes a directory that anyone may write in.
Path open_directory_for_all(const Path& path);

// Whether the process comes to sleep in a kernel function whose name contains the text.
bool comes_to_wait_in(pid_t process, std::string_view function);

// Page-aligned memory: part of a file, or anonymous.
class Mapping {
  public:
    Mapping(const Fd& file, std::size_t size, int protection, int flags);
    explicit Mapping(std::size_t size);
    Mapping(const Mapping&) = delete;
    Mapping& operator=(const Mapping&) = delete;
    ~Mapping();

    [[nodiscard]] std::span<char> bytes() const { return bytes_; }
    [[nodiscard]] char* data() const { return bytes_.data(); }
    [[nodiscard]] std::string text() const { return {bytes_.begin(), bytes_.end()}; }
    void store(std::size_t offset, std::string_view text) const;
    // How many of its pages are in memory.
    [[nodiscard]] std::size_t resident_pages() const;

  private:
    std::span<char> bytes_;
};

// A mount of something other than qufs, undone at the end of the scope.
class OtherMount {
  public:
    OtherMount(const std::string& type, const Path& source, Path target, unsigned long flags = 0,
               const std::string& options = {});
    OtherMount(const OtherMount&) = delete;
    OtherMount& operator=(const OtherMount&) = delete;
    ~OtherMount();

    [[nodiscard]] const Path& path() const { return target_; }
    Path operator/(const Path& name) const { return target_ / name; }

  private:
    Path target_;
};

}  // namespace qufs::test
