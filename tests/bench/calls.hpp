// SPDX-License-Identifier: GPL-2.0-only
// The system calls that are timed. Each checks its result in a few instructions, allocates nothing,
// and throws Error if the result is wrong.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdint>
#include <cstring>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "noise.hpp"

namespace qufs::bench {

inline constexpr size_t kib = 1024;
inline constexpr size_t mib = 1024 * kib;

// Names errno as the cause if the call failed.
[[noreturn]] void throw_wrong(const char* call, const std::string& name, long result);

inline void expect(const char* call, const std::string& name, long result, long wanted) {
    if (result != wanted) [[unlikely]] {
        throw_wrong(call, name, result);
    }
}

inline void stat_file(const std::string& path, size_t size) {
    struct stat status;
    expect("stat", path, ::stat(path.c_str(), &status), 0);
    expect("the size of", path, status.st_size, size);
}

inline void stat_absent(const std::string& path) {
    struct stat status;
    expect("stat of the absent", path, ::stat(path.c_str(), &status) < 0 ? errno : 0, ENOENT);
}

inline Fd open_file(const std::string& path, int flags) {
    Fd file(::open(path.c_str(), flags, 0644));
    if (!file) [[unlikely]] {
        throw_wrong("open", path, -1);
    }
    return file;
}

inline void unlink_file(const std::string& path) {
    expect("unlink", path, ::unlink(path.c_str()), 0);
}

// A buffer for reads and writes of one size. Each block that is written starts with a stamp, which
// reading it must find.
class Block {
  public:
    explicit Block(size_t size);

    void write(const Fd& file, const std::string& name, size_t index, std::uint64_t stamp) {
        std::memcpy(bytes_, &stamp, sizeof stamp);
        expect("write", name, ::pwrite(file.get(), bytes_, size_, index * size_), size_);
    }

    void read(const Fd& file, const std::string& name, size_t index, std::uint64_t stamp) {
        std::uint64_t found = ~stamp;
        std::memcpy(bytes_, &found, sizeof found);
        expect("read", name, ::pread(file.get(), bytes_, size_, index * size_), size_);
        std::memcpy(&found, bytes_, sizeof found);
        expect("the stamp in", name, found, stamp);
    }

    // A new file of so many blocks, each stamped with its index plus one.
    void create(const std::string& path, size_t count = 1) {
        const Fd file = open_file(path, O_WRONLY | O_CREAT | O_EXCL);
        for (size_t index = 0; index < count; ++index) {
            write(file, path, index, index + 1);
        }
    }

    // Opens, reads and closes such a file.
    void read_back(const std::string& path, size_t count = 1) {
        const Fd file = open_file(path, O_RDONLY);
        for (size_t index = 0; index < count; ++index) {
            read(file, path, index, index + 1);
        }
    }

  private:
    size_t size_;
    std::vector<char> storage_;
    char* bytes_;  // aligned to a page
};

// Opens, reads and closes a directory, which must have so many names besides "." and "..".
void list_directory(const std::string& path, size_t count);

using test::noise;

// PREFIX000000SUFFIX and so on.
[[nodiscard]] std::vector<std::string> numbered(const std::string& prefix, size_t count,
                                                const std::string& suffix = {});

}  // namespace qufs::bench
