// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <cstring>
#include <functional>
#include <random>
#include <string>

#include "error_of.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "noise.hpp"

namespace qufs::test {

inline constexpr uint64_t kKiB = 1 << 10;
inline constexpr uint64_t kMiB = 1 << 20;

inline void flip_bit(const std::string& path, uint64_t offset) {
    const Fd file = open_at(AT_FDCWD, path, O_RDWR);
    char byte = 0;
    checked(::pread(file.get(), &byte, 1, static_cast<off_t>(offset)), "read " + path);
    byte ^= 1;
    checked(::pwrite(file.get(), &byte, 1, static_cast<off_t>(offset)), "write " + path);
}

}  // namespace qufs::test
