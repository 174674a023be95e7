// SPDX-License-Identifier: GPL-2.0-only
#include "policy/cache_index.hpp"

#include <qufs/policy.h>

#include <algorithm>
#include <numeric>

#include "io/path.hpp"

namespace qufs::policy {

// A long label does not fit in the inode.
std::uint64_t CacheIndex::charge_for(const CachedFile& file) {
    constexpr std::uint64_t kBlock = 4096;
    constexpr std::size_t kShortLabel = 56;
    return kBlock * (std::max<std::uint64_t>((file.bytes + kBlock - 1) / kBlock, 1) +
                     (file.path.size() + file.content.size() > kShortLabel ? 1 : 0));
}

Rank CacheIndex::rank_of(const CachedFile& file) const {
    if (!file.path.empty() &&
        std::ranges::any_of(pins_, [&](const auto& pin) { return is_within(file.path, pin); })) {
        return Rank::kPinned;
    }
    if (file.eviction == QUFS_EVICT_NORMALLY) {
        return Rank::kNormal;
    }
    return file.eviction == QUFS_EVICT_FIRST ? Rank::kFirst : Rank::kLast;
}

std::uint64_t CacheIndex::bytes(Rank from, Rank to) const {
    return std::accumulate(bytes_.begin() + static_cast<int>(from),
                           bytes_.begin() + static_cast<int>(to) + 1, std::uint64_t{0});
}

const CacheIndex::Entry* CacheIndex::find(const std::string& slot) const {
    const auto found = slots_.find(slot);
    return found == slots_.end() ? nullptr : &*found->second.position;
}

const CacheIndex::Entry& CacheIndex::next_victim() const {
    return std::ranges::find_if(ranks_, [](const auto& rank) { return !rank.empty(); })->front();
}

std::vector<const CacheIndex::Entry*> CacheIndex::under(const std::string& path) const {
    const std::string prefix = path == "/" ? "" : path;
    std::vector<const Entry*> found;
    for (auto next = paths_.lower_bound({prefix, ""});
         next != paths_.end() && next->first.starts_with(prefix); ++next) {
        if (prefix.empty() || is_within(next->first, path)) {
            found.push_back(find(next->second));
        }
    }
    return found;
}

void CacheIndex::add(Entry entry) {
    const Rank rank = rank_of(entry.file);
    const auto index = static_cast<std::size_t>(rank);
    entry.file.is_pinned = rank == Rank::kPinned;
    bytes_.at(index) += charge_for(entry.file);
    paths_.emplace(entry.file.path, entry.key.slot);
    const auto position = ranks_.at(index).insert(ranks_.at(index).end(), std::move(entry));
    slots_.emplace(position->key.slot, Place{index, position});
}

CacheIndex::Entry CacheIndex::take(const std::string& slot) {
    const auto [rank, position] = slots_.extract(slot).mapped();
    Entry entry = std::move(*position);
    ranks_.at(rank).erase(position);
    bytes_.at(rank) -= charge_for(entry.file);
    paths_.erase({entry.file.path, entry.key.slot});
    return entry;
}

void CacheIndex::set_pins(std::vector<std::string> paths) {
    pins_ = std::move(paths);
    for (const Entry* entry : under("/")) {
        if (entry->file.is_pinned != (rank_of(entry->file) == Rank::kPinned)) {
            add(take(entry->key.slot));
        }
    }
}

}  // namespace qufs::policy
