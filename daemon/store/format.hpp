// SPDX-License-Identifier: GPL-2.0-only
// The store's on-disk records, apart from all state in memory. docs/formats/store.md explains them.
// Integers are little-endian. Reserved bytes are written as zeros and ignored.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>
#include <type_traits>

#include "store/name.hpp"

namespace qufs::store {

template <typename Integer>
class Little {
  public:
    Little() = default;
    // NOLINTBEGIN(google-explicit-constructor): stands for its integer.
    Little(Integer value) : bits_(converted(value)) {}
    operator Integer() const { return converted(bits_); }
    // NOLINTEND(google-explicit-constructor)

  private:
    static Integer converted(Integer value) {
        if constexpr (std::endian::native == std::endian::little) {
            return value;
        } else {
            return static_cast<Integer>(__builtin_bswap64(value) >> (64 - 8 * sizeof(value)));
        }
    }

    Integer bits_ = 0;
};

using Le16 = Little<uint16_t>;
using Le32 = Little<uint32_t>;
using Le64 = Little<uint64_t>;
using Magic = std::array<char, 8>;

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr Magic kSuperblockMagic{'q', 'u', 'f', 's', 'O', 'B', 'F', 'S'};
inline constexpr Magic kRegionMagic{'q', 'u', 'f', 's', 'R', 'E', 'G', 'N'};

inline constexpr uint32_t kSmallBlockBytes = 4 << 10;
inline constexpr uint32_t kLargeBlockBytes = 512 << 10;
// An object that is larger than this after compression takes a large block.
inline constexpr uint32_t kSmallObjectBytesMax = 384 << 10;
inline constexpr uint32_t kPieceBytes = 16 << 10;

inline constexpr uint32_t kRegionBytesMin = 2 << 20;
inline constexpr uint32_t kRegionBytesMax = 256 << 20;
inline constexpr uint32_t kRegionsMax = 65535;

inline constexpr std::array<uint64_t, 2> kSuperblockOffsets{0, 512 << 10};
inline constexpr uint32_t kSuperblockBytesMax = 128 << 10;
inline constexpr uint64_t kFirstRegionOffset = 1 << 20;

// Begins both superblocks and every region head, in this and all later versions.
struct Label {
    Magic magic{};
    Le32 checksum;  // of the bytes from `length` on
    Le32 length;    // of the whole record
    Le32 version;
    Le32 compatible_features;    // unknown ones are kept
    Le32 read_only_features;     // unknown ones forbid writing
    Le32 incompatible_features;  // unknown ones forbid opening
    std::array<char, 16> uuid{};
    Le32 region_bytes;
    std::array<char, 12> reserved{};
};

// Followed by one byte for each region: kRegionFree, or a RegionState with the bits of a Breed.
struct SuperblockRecord {
    Label label;
    Le64 sequence;
    Le64 generation_bound;  // no record in the store has a greater generation
    std::array<char, 48> reserved{};
};

inline constexpr uint8_t kRegionFree = 0;
inline constexpr uint8_t kRegionStateMask = 0x03;
inline constexpr uint8_t kRegionLarge = 0x04;
inline constexpr uint8_t kRegionTwin = 0x08;

enum class RegionState : uint8_t {
    closed = 1,   // its summary is current
    open = 2,     // it may have changed since its summary
    damaged = 3,  // nothing in it is trusted unverified, and it takes no new objects
};

struct RegionHead {
    Label label;
    Le64 first_generation;  // older records are left over from an earlier use of the region
    Le16 region;
    uint8_t breed = 0;  // kRegionLarge, kRegionTwin
    std::array<char, 53> reserved{};
};

// The checksums of the records below also cover the store's uuid and the record's own offset, so
// that a record that is misplaced, or is another store's, is not valid.

// The region's part of the lookup table, and its allocation maps. Followed by a Le32 tag for each
// slot (0 if free) and a byte for each data block: the number of objects with bytes in it.
struct SummaryRecord {
    Le32 checksum;
    Le32 slots;
    Le32 blocks;
    Le32 reserved_word;
    Le64 generation;  // the last that it reflects
    Le64 newest_object;
    Le64 content_bytes;
    Le64 stored_bytes;
    std::array<char, 16> reserved{};
};

// The onode in this slot is dead unless its generation is greater.
struct DeleteRecord {
    Le32 checksum;
    Le16 slot;
    Le16 reserved;
    Le64 generation;
};

enum class Encoding : uint8_t { raw = 0, zstd = 1 };

// Bytes of a small-block region, counted from its first data block.
struct Extent {
    Le32 offset;
    Le32 bytes;
};

inline constexpr size_t kInlineBytesMax = 192;
inline constexpr size_t kExtentsMax = kInlineBytesMax / sizeof(Extent);

struct Onode {
    Le32 checksum;
    Kind kind{};
    Encoding encoding{};
    uint8_t extent_count = 0;
    uint8_t reserved = 0;
    Le64 generation;
    Name name;
    Le32 content_bytes;
    Le32 encoded_bytes;
    Le32 data_checksum;  // of the encoded bytes; unused by a large object
    Le32 reserved_word;
    // By encoded_bytes: the data itself, extents, or a Le32 checksum for each kPieceBytes.
    std::array<char, kInlineBytesMax> body{};

    [[nodiscard]] bool is_inline() const { return encoded_bytes <= kInlineBytesMax; }
    [[nodiscard]] bool is_large() const { return encoded_bytes > kSmallObjectBytesMax; }

    template <typename Item>
    [[nodiscard]] Item item(size_t index) const {
        Item value;
        std::memcpy(&value, &body.at(index * sizeof(Item)), sizeof(Item));
        return value;
    }

    template <typename Item>
    void set_item(size_t index, const Item& value) {
        std::memcpy(&body.at(index * sizeof(Item)), &value, sizeof(Item));
    }
};

static_assert(sizeof(Label) == 64 && sizeof(SuperblockRecord) == 128 && sizeof(RegionHead) == 128);
static_assert(sizeof(SummaryRecord) == 64 && sizeof(DeleteRecord) == 16 && sizeof(Onode) == 256);
static_assert(sizeof(SuperblockRecord) + kRegionsMax <= kSuperblockBytesMax);
static_assert(kLargeBlockBytes / kPieceBytes * sizeof(Le32) <= kInlineBytesMax);

template <typename Record>
requires std::has_unique_object_representations_v<Record> std::span<char> bytes_of(Record& record) {
    return {reinterpret_cast<char*>(&record), sizeof(Record)};
}

template <typename Record>
requires std::has_unique_object_representations_v<Record> std::span<const char> bytes_of(
    const Record& record) {
    return {reinterpret_cast<const char*>(&record), sizeof(Record)};
}

template <typename Record>
Record record_at(std::span<const char> bytes, size_t offset = 0) {
    Record record;
    std::memcpy(&record, bytes.subspan(offset, sizeof(Record)).data(), sizeof(Record));
    return record;
}

constexpr uint32_t blocks_for(uint64_t bytes) {
    return static_cast<uint32_t>((bytes + kSmallBlockBytes - 1) / kSmallBlockBytes);
}

constexpr uint32_t whole_blocks(uint64_t bytes) {
    return blocks_for(bytes) * kSmallBlockBytes;
}

}  // namespace qufs::store
