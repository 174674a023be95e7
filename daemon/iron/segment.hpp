// SPDX-License-Identifier: GPL-2.0-only
// A segment is the unit of sealing: up to 1,023 blocks, a checksum for each, and their parity.
// Block N is in group N mod `groups`, so that neighbours, which fail together, are in different
// groups. docs/formats/seal.md has the layout.
//
// A block is believed only by its checksum, so parity needs none: if it is wrong, so is what it
// gives.
#pragma once

#include <qufs/seal.h>

#include <bitset>
#include <map>
#include <optional>

#include "iron/code.hpp"
#include "iron/handler.hpp"

namespace qufs::iron {

inline constexpr size_t kBlockBytes = QUFS_SEAL_BLOCK_BYTES;
inline constexpr size_t kSegmentBlocks = QUFS_SEAL_SEGMENT_BLOCKS;
inline constexpr size_t kSegmentBytes = kSegmentBlocks * kBlockBytes;
inline constexpr size_t kGroupsMax = 33;
inline constexpr size_t kGroupBlocksMax = kSegmentBlocks / kGroupsMax;

using Blocks = std::bitset<kSegmentBlocks>;
using Sums = std::vector<uint32_t>;

// Those of a segment that have any of these of its bytes.
[[nodiscard]] Blocks blocks_between(uint64_t start, uint64_t end);

// The sums, and then a check of them and of the seed, which ties them to their place.
[[nodiscard]] std::string encode_sums(const Sums& sums, uint32_t seed);
// Empty if the record is damaged or cannot be read.
[[nodiscard]] std::optional<Sums> read_sums(Disk& disk, uint64_t offset, size_t blocks,
                                            uint32_t seed, unsigned retries);

struct Shape {
    size_t bytes = 0;
    size_t groups = 0;
    size_t parity = 0;  // blocks in each group

    [[nodiscard]] size_t blocks() const { return (bytes + kBlockBytes - 1) / kBlockBytes; }
    [[nodiscard]] size_t shard_bytes() const { return std::min(kBlockBytes, (bytes + 3) / 4 * 4); }
    [[nodiscard]] size_t parity_bytes() const { return groups * parity * shard_bytes(); }
    bool operator==(const Shape&) const = default;
};

struct Place {
    Disk* disk = nullptr;
    BlockClass block_class{};
    uint64_t offset = 0;
};

struct BadBlock {
    size_t index = 0;
    Symptom symptom{};
    Outcome outcome{};  // retried, rebuilt or propagated
};

// A segment in memory, read as it is needed. One serves for many segments in turn.
class Segment {
  public:
    Segment();

    void reset(const Shape& shape, const Place& data, const Place& parity, unsigned retries);

    [[nodiscard]] const Shape& shape() const { return shape_; }
    [[nodiscard]] Blocks all() const { return blocks_between(0, shape_.bytes); }
    // Each block of each group that has one of these.
    [[nodiscard]] Blocks groups_of(const Blocks& blocks) const;

    void load(const Blocks& blocks);
    [[nodiscard]] std::span<char> block(size_t index) const;
    [[nodiscard]] uint32_t sum_of(size_t index) const;
    // Takes a block from elsewhere.
    void supply(size_t index, std::span<const char> bytes);

    // Compares the blocks with the copies of their checksums, of which any may match. Those that
    // stay bad are rebuilt in memory if `rebuilds`. The `changed` ones are neither judged nor used.
    [[nodiscard]] std::vector<BadBlock> examine(const Blocks& blocks, std::span<const Sums> copies,
                                                bool rebuilds, const Blocks& changed = {});

    // Brings the checksums of the changed blocks, and the parity of their groups, up to date. Any
    // other block that is bad keeps its checksum. `had_shape` says that the old parity fits.
    // Throws EIO if a changed block cannot be read.
    void reseal(Sums& sums, const Blocks& changed, bool had_shape);

    // The groups of these blocks whose stored parity is not that of the blocks in memory.
    [[nodiscard]] Blocks with_wrong_parity(const Blocks& blocks);
    void write_parity(const Blocks& blocks);

  private:
    using Buffer = std::unique_ptr<char, void (*)(void*)>;

    [[nodiscard]] bool read_blocks(size_t first, size_t count);
    [[nodiscard]] bool is_right(size_t index, std::span<const Sums> copies) const;
    [[nodiscard]] std::optional<BadBlock> judge(size_t index, std::span<const Sums> copies);
    void rebuild(size_t group, std::span<const Sums> copies, const Blocks& bad,
                 const Blocks& changed);
    [[nodiscard]] std::vector<char*> shards_of(size_t group, char* parity) const;
    [[nodiscard]] Code& code_for(size_t data);
    [[nodiscard]] std::vector<size_t> encode(const Blocks& blocks);

    Shape shape_;
    Place data_;
    Place parity_;
    unsigned retries_ = 0;
    Buffer blocks_;
    std::vector<char> fresh_parity_;
    std::vector<char> stored_parity_;
    Blocks loaded_;
    Blocks unreadable_;
    std::map<std::pair<size_t, size_t>, Code> codes_;
};

}  // namespace qufs::iron
