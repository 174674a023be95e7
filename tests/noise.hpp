// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <cstring>
#include <random>
#include <string>

namespace qufs::test {

// Bytes that do not compress, and are the same for the same seed.
[[nodiscard]] inline std::string noise(uint64_t seed, size_t bytes) {
    std::string text(bytes + sizeof(uint64_t), 0);
    char* const start = text.data();
    // SplitMix64, which is quick even when it is not optimised.
    uint64_t state = std::mt19937_64(seed)();
    for (size_t at = 0; at < bytes; at += sizeof(uint64_t)) {
        uint64_t word = state += 0x9e3779b97f4a7c15;
        word = (word ^ (word >> 30U)) * 0xbf58476d1ce4e5b9;
        word = (word ^ (word >> 27U)) * 0x94d049bb133111eb;
        word ^= word >> 31U;
        std::memcpy(start + at, &word, sizeof(word));
    }
    text.resize(bytes);
    return text;
}

}  // namespace qufs::test
