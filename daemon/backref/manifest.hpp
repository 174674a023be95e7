// SPDX-License-Identifier: GPL-2.0-only
// What a CP consists of, and how it is found and made durable. Two roots, written by turns, each
// point to a manifest. A root fits in a sector, so a power cut leaves it whole.
#pragma once

#include <array>
#include <optional>

#include "backref/lines.hpp"
#include "backref/run.hpp"

namespace qufs::backref {

inline constexpr size_t kPartitions = 64;

struct Manifest {
    Cp cp = Cp::start;
    uint64_t partition_blocks = 1;
    Lines lines{};
    std::array<std::vector<Run>, kPartitions> partitions{};
    PageRange place{};  // its own

    // An extent belongs where it starts. The last partition has no end.
    [[nodiscard]] size_t partition_of(uint64_t block) const;
    [[nodiscard]] Blocks blocks_of(size_t partition) const;
};

// The newest CP, or the one asked for, which discards a newer one. Empty for a blank disk. Throws
// EPROTO for a newer format, and EUCLEAN for damage; either way it writes nothing.
[[nodiscard]] std::optional<Manifest> load_manifest(Pages& pages, std::optional<Cp> wanted);

// Makes it, and all that has been written, durable.
void store_manifest(Pages& pages, Manifest& manifest);

}  // namespace qufs::backref
