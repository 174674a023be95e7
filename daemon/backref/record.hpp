// SPDX-License-Identifier: GPL-2.0-only
// The words of the back-reference index, after Macko, Seltzer and Smith, "Tracking Back References
// in a Write-Anywhere File System", FAST 2010. Blocks and offsets are in the caller's unit.
#pragma once

#include <cstdint>
#include <limits>
#include <tuple>

namespace qufs::backref {

// A consistency point. The first is 1.
enum class Cp : uint64_t { start = 0, never = std::numeric_limits<uint64_t>::max() };
// A sequence of snapshots. Each clone starts one.
enum class Line : uint32_t { root = 0 };
enum class File : uint64_t {};

[[nodiscard]] constexpr Cp after(Cp cp) {
    return Cp{static_cast<uint64_t>(cp) + 1};
}

inline constexpr uint64_t kBlockLimit = uint64_t{1} << 62;
// A query looks back this far for an extent that reaches it.
inline constexpr uint32_t kLengthMax = 1U << 15;

struct Blocks {
    uint64_t first = 0;
    uint64_t end = kBlockLimit;

    [[nodiscard]] bool overlaps(Blocks other) const {
        return first < other.end && other.first < end;
    }
    [[nodiscard]] bool contains(Blocks other) const {
        return first <= other.first && other.end <= end;
    }
    friend bool operator==(const Blocks&, const Blocks&) = default;
};

// One extent of one file. It is added, removed and moved whole.
struct Reference {
    uint64_t block = 0;
    uint32_t length = 1;
    Line line = Line::root;
    File file{};
    uint64_t offset = 0;

    [[nodiscard]] Blocks blocks() const { return {block, block + length}; }
    // The same, but perhaps for the line.
    [[nodiscard]] bool is_kin(const Reference& other) const {
        return block == other.block && file == other.file && offset == other.offset &&
               length == other.length;
    }

    friend bool operator==(const Reference&, const Reference&) = default;
    // Kin are neighbours.
    friend bool operator<(const Reference& left, const Reference& right) {
        if (left.block != right.block) {
            return left.block < right.block;
        }
        return std::tie(left.length, left.file, left.offset, left.line) <
               std::tie(right.length, right.file, right.offset, right.line);
    }
};

// A reference, and the CPs in which it holds: from `from`, and before `to`. A row of the From table
// has no end, and one of the To table no start.
struct Record {
    Reference reference;
    Cp from = Cp::start;
    Cp to = Cp::never;

    [[nodiscard]] bool holds_in(Cp cp) const { return from <= cp && cp < to; }
    friend bool operator==(const Record&, const Record&) = default;
};

enum class Table : uint8_t { from, to, combined };

}  // namespace qufs::backref
