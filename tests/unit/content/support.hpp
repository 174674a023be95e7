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

namespace qufs::test {

inline constexpr uint64_t kKiB = 1 << 10;
inline constexpr uint64_t kMiB = 1 << 20;

// Bytes that neither compress nor repeat.
inline std::string noise(uint64_t seed, size_t size) {
    std::string bytes(size + sizeof(uint64_t), '\0');
    uint64_t state = std::mt19937_64(seed)() | 1U;
    for (char *at = bytes.data(), *end = at + size; at < end; at += sizeof state) {
        state ^= state << 13U;
        state ^= state >> 7U;
        state ^= state << 17U;
        std::memcpy(at, &state, sizeof state);
    }
    bytes.resize(size);
    return bytes;
}

inline void flip_bit(const std::string& path, uint64_t offset) {
    const Fd file = open_at(AT_FDCWD, path, O_RDWR);
    char byte = 0;
    checked(::pread(file.get(), &byte, 1, static_cast<off_t>(offset)), "read " + path);
    byte ^= 1;
    checked(::pwrite(file.get(), &byte, 1, static_cast<off_t>(offset)), "write " + path);
}

}  // namespace qufs::test
