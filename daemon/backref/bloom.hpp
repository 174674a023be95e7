// SPDX-License-Identifier: GPL-2.0-only
// Tells that a run has nothing at some blocks, without reading it. The keys are granules of about
// the run's mean extent, so long extents cost no more than short ones. A key's four bits share a
// word.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "backref/record.hpp"
#include "io/varint.hpp"

namespace qufs::backref {

class Bloom {
  public:
    // Beyond this a run has no filter: nearly every query needs such a run.
    static constexpr size_t kExtentsMax = size_t{1} << 18;

    // Rules out nothing.
    Bloom() = default;
    // The extents are in order.
    explicit Bloom(std::span<const Blocks> extents);
    explicit Bloom(VarintReader& bytes);
    void encode(std::string& bytes) const;

    [[nodiscard]] bool may_overlap(Blocks blocks) const;

  private:
    struct Probe {
        size_t word;
        uint64_t bits;
    };

    [[nodiscard]] Probe probe(uint64_t granule) const;

    unsigned granule_shift_ = 0;
    std::vector<uint64_t> words_;
};

// A query asks every run, so these are inline.

inline Bloom::Probe Bloom::probe(uint64_t granule) const {
    constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    uint64_t hash = (granule + 1) * kGoldenRatio;
    hash = (hash ^ (hash >> 32)) * kGoldenRatio;
    hash ^= hash >> 32;
    const auto bit = [&](int shift) { return uint64_t{1} << ((hash >> shift) % 64); };
    return {((hash >> 32) * words_.size()) >> 32, bit(0) | bit(6) | bit(12) | bit(18)};
}

inline bool Bloom::may_overlap(Blocks blocks) const {
    constexpr uint64_t kProbesMax = 16;
    const uint64_t first = blocks.first >> granule_shift_;
    const uint64_t last = (blocks.end - 1) >> granule_shift_;
    if (words_.empty() || last - first >= kProbesMax) {
        return true;
    }
    for (uint64_t granule = first; granule <= last; ++granule) {
        if (const Probe place = probe(granule); (words_[place.word] & place.bits) == place.bits) {
            return true;
        }
    }
    return false;
}

}  // namespace qufs::backref
