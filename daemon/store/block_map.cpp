// SPDX-License-Identifier: GPL-2.0-only
#include "store/block_map.hpp"

#include <algorithm>

namespace qufs::store {

BlockMap::BlockMap(uint32_t blocks, std::span<const char> users)
    : users_(users.begin(), users.end()) {
    users_.resize(blocks);
    free_ = static_cast<uint32_t>(std::ranges::count(users_, 0));
}

BlockRun BlockMap::free_extent_from(uint32_t block) const {
    const auto first = std::find(users_.begin() + block, users_.end(), 0);
    const auto last = std::find_if(first, users_.end(), [](char users) { return users != 0; });
    return {static_cast<uint32_t>(first - users_.begin()), static_cast<uint32_t>(last - first)};
}

BlockMap::ExtentSummary& BlockMap::summary() {
    if (!summary_) {
        ExtentSummary counts{};
        for (BlockRun run = free_extent_from(0); run.count != 0;
             run = free_extent_from(run.first + run.count)) {
            ++counts[std::min(run.count, kExtentMax)];
        }
        return summary_.emplace(counts);
    }
    return *summary_;
}

std::optional<uint32_t> BlockMap::fragments(uint32_t blocks) {
    if (blocks > free_) {
        return std::nullopt;
    }
    const ExtentSummary& counts = summary();
    uint32_t extents = 0;
    for (uint32_t length = kExtentMax; length > 0 && blocks > 0; --length) {
        const uint32_t used = std::min<uint32_t>(counts[length], (blocks + length - 1) / length);
        extents += used;
        blocks -= std::min(blocks, used * length);
    }
    return extents;
}

BlockRun BlockMap::take(uint32_t blocks) {
    ExtentSummary counts = summary();
    uint32_t length = std::min(blocks, kExtentMax);
    while (length < kExtentMax && counts[length] == 0) {
        ++length;
    }
    while (counts.at(length) == 0) {
        --length;
    }
    BlockRun extent = free_extent_from(0);
    while (std::min(extent.count, kExtentMax) != length) {
        extent = free_extent_from(extent.first + extent.count);
    }
    const BlockRun taken{extent.first, std::min(extent.count, blocks)};
    add_user(taken);
    --counts[length];
    if (extent.count > taken.count) {
        ++counts[std::min(extent.count - taken.count, kExtentMax)];
    }
    summary_ = counts;
    return taken;
}

BlockRun BlockMap::take_one() {
    if (stale_count_ == 0) {
        return take(1);
    }
    const auto stale = std::find(stale_.begin(), stale_.end(), true);
    const BlockRun taken{static_cast<uint32_t>(stale - stale_.begin()), 1};
    add_user(taken);
    return taken;
}

void BlockMap::add_user(BlockRun run) {
    for (uint32_t block = run.first; block < run.first + run.count; ++block) {
        if (users_.at(block)++ != 0) {
            continue;
        }
        --free_;
        summary_.reset();
        if (stale_count_ != 0 && stale_[block]) {
            stale_[block] = false;
            --stale_count_;
        }
    }
}

void BlockMap::drop_user(BlockRun run) {
    for (uint32_t block = run.first; block < run.first + run.count; ++block) {
        if (--users_.at(block) == 0) {
            ++free_;
            summary_.reset();
            mark_stale(block);
        }
    }
}

void BlockMap::mark_stale(uint32_t block) {
    stale_.resize(users_.size());
    if (!stale_[block]) {
        stale_[block] = true;
        ++stale_count_;
    }
}

void BlockMap::mark_all_free_stale() {
    for (uint32_t block = 0; block < users_.size(); ++block) {
        if (users_[block] == 0) {
            mark_stale(block);
        }
    }
}

std::vector<BlockRun> BlockMap::take_stale() {
    std::vector<BlockRun> runs;
    for (uint32_t block = 0; block < stale_.size(); ++block) {
        if (!stale_[block]) {
            continue;
        }
        if (runs.empty() || runs.back().first + runs.back().count != block) {
            runs.push_back({block, 0});
        }
        ++runs.back().count;
    }
    stale_ = std::vector<bool>();
    stale_count_ = 0;
    return runs;
}

}  // namespace qufs::store
