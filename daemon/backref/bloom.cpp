// SPDX-License-Identifier: GPL-2.0-only
#include "backref/bloom.hpp"

#include <endian.h>

#include <algorithm>
#include <bit>
#include <cstring>

namespace qufs::backref {
namespace {

constexpr size_t kKeysPerWord = 3;  // under 1% false positives

}  // namespace

Bloom::Bloom(std::span<const Blocks> extents) {
    if (extents.empty() || extents.size() > kExtentsMax) {
        return;
    }
    uint64_t blocks = 0;
    for (const Blocks& extent : extents) {
        blocks += extent.end - extent.first;
    }
    granule_shift_ = static_cast<unsigned>(std::bit_width(blocks / extents.size())) - 1;

    std::vector<uint64_t> granules;
    for (const Blocks& extent : extents) {
        const uint64_t unseen = granules.empty() ? 0 : granules.back() + 1;
        for (uint64_t granule = std::max(unseen, extent.first >> granule_shift_);
             granule <= (extent.end - 1) >> granule_shift_; ++granule) {
            granules.push_back(granule);
        }
    }
    if (granules.size() * 2 > granules.back() - granules.front()) {
        return;  // it would rule out too little to pay
    }
    words_.resize(granules.size() / kKeysPerWord + 1);
    for (const uint64_t granule : granules) {
        const Probe place = probe(granule);
        words_[place.word] |= place.bits;
    }
}

Bloom::Bloom(VarintReader& bytes) : granule_shift_(bytes.byte() % 64U) {
    const size_t count = bytes.count();
    const std::string_view stored = bytes.take(count * sizeof(uint64_t));
    words_.resize(count);
    for (size_t index = 0; index < count; ++index) {
        std::memcpy(&words_[index], &stored[index * sizeof(uint64_t)], sizeof(uint64_t));
        words_[index] = le64toh(words_[index]);
    }
}

void Bloom::encode(std::string& bytes) const {
    bytes += static_cast<char>(granule_shift_);
    put_varint(bytes, words_.size());
    for (const uint64_t word : words_) {
        const uint64_t stored = htole64(word);
        bytes.append(reinterpret_cast<const char*>(&stored), sizeof(stored));
    }
}

}  // namespace qufs::backref
