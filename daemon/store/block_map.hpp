// SPDX-License-Identifier: GPL-2.0-only
// Which data blocks of one region are free. Small objects that are written together lie end to end,
// so a block has a count of users rather than a bit. It is written once, and is free again when its
// last user goes.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "store/format.hpp"

namespace qufs::store {

struct BlockRun {
    uint32_t first = 0;
    uint32_t count = 0;
};

class BlockMap {
  public:
    // Blocks past the given users are free.
    explicit BlockMap(uint32_t blocks, std::span<const char> users = {});

    [[nodiscard]] std::span<const char> users() const { return users_; }
    [[nodiscard]] uint32_t free_blocks() const { return free_; }

    // Into how many extents an object of this many blocks would be split. From the summary alone.
    [[nodiscard]] std::optional<uint32_t> fragments(uint32_t blocks);

    // Takes up to this many blocks from the shortest free extent that has them all, or else from
    // the longest, and counts as one user of each. There must be a free block.
    BlockRun take(uint32_t blocks);
    // The same for one block, a stale one if there is any.
    [[nodiscard]] BlockRun take_one();

    void add_user(BlockRun run);
    void drop_user(BlockRun run);

    // Free blocks that may still occupy the disk.
    [[nodiscard]] uint32_t stale_blocks() const { return stale_count_; }
    void mark_all_free_stale();
    [[nodiscard]] std::vector<BlockRun> take_stale();

  private:
    // Longer extents count as this long, since no small object needs more.
    static constexpr uint32_t kExtentMax = kSmallObjectBytesMax / kSmallBlockBytes;
    // The number of free extents of each length.
    using ExtentSummary = std::array<uint16_t, kExtentMax + 1>;

    ExtentSummary& summary();
    [[nodiscard]] BlockRun free_extent_from(uint32_t block) const;
    void mark_stale(uint32_t block);

    std::vector<char> users_;
    uint32_t free_;
    std::optional<ExtentSummary> summary_;  // made when it is needed
    std::vector<bool> stale_;
    uint32_t stale_count_ = 0;
};

}  // namespace qufs::store
