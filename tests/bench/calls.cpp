// SPDX-License-Identifier: GPL-2.0-only
#include "calls.hpp"

#include <dirent.h>
#include <fmt/format.h>

#include <array>
#include <random>

#include "io/error.hpp"

namespace qufs::bench {
namespace {

constexpr size_t page_size = 4 * kib;

}  // namespace

void throw_wrong(const char* call, const std::string& name, long result) {
    if (result == -1) {
        const int error = errno;
        throw_errno(fmt::format("{} {}", call, name), error);
    }
    throw Error(EIO, fmt::format("{} {}: {} is not the right result", call, name, result));
}

Block::Block(size_t size)
    : size_(size),
      storage_(size + page_size, 'x'),
      bytes_(storage_.data() + -reinterpret_cast<std::uintptr_t>(storage_.data()) % page_size) {}

void list_directory(const std::string& path, size_t count) {
    alignas(dirent64) std::array<char, 32 * kib> buffer;  // the size that readdir() uses
    const Fd directory = open_file(path, O_RDONLY | O_DIRECTORY);
    long names = -2;
    while (const ssize_t length = ::getdents64(directory.get(), buffer.data(), buffer.size())) {
        if (length < 0) {
            throw_wrong("list", path, length);
        }
        for (const char* entry = buffer.data(); entry < buffer.data() + length; ++names) {
            entry += reinterpret_cast<const dirent64*>(entry)->d_reclen;
        }
    }
    expect("the count of names in", path, names, count);
}

std::vector<std::string> numbered(const std::string& prefix, size_t count,
                                  const std::string& suffix) {
    std::vector<std::string> names;
    names.reserve(count);
    for (size_t number = 0; number < count; ++number) {
        names.push_back(fmt::format("{}{:06}{}", prefix, number, suffix));
    }
    return names;
}

}  // namespace qufs::bench
