// SPDX-License-Identifier: GPL-2.0-only
// What the cache holds: by slot, by the origin's path, and in the order of eviction.
#pragma once

#include <array>
#include <list>
#include <set>
#include <string>
#include <unordered_map>

#include "policy/answer.hpp"

namespace qufs::policy {

// The slot says what was made from which file, and holds one version of it.
struct CacheKey {
    std::string slot;
    std::string version;
};

// Lower ranks are evicted first, and within one the least recently used.
enum class Rank : std::uint8_t { kFirst, kNormal, kLast, kPinned };

// It touches no file, and is not thread-safe.
class CacheIndex {
  public:
    struct Entry {
        CacheKey key;
        CachedFile file;
        std::string digest{};  // empty for a copy
        bool verified = false;
    };

    // In whole blocks. An empty file is charged too, so that a limit also bounds their number.
    [[nodiscard]] static std::uint64_t charge_for(const CachedFile& file);

    [[nodiscard]] Rank rank_of(const CachedFile& file) const;
    [[nodiscard]] std::size_t size() const { return slots_.size(); }
    [[nodiscard]] std::uint64_t bytes(Rank from = Rank::kFirst, Rank to = Rank::kPinned) const;

    // These pointers and references last until that entry is taken.
    [[nodiscard]] const Entry* find(const std::string& slot) const;
    [[nodiscard]] const Entry& next_victim() const;
    [[nodiscard]] std::vector<const Entry*> under(const std::string& path) const;

    // As the most recently used. The slot must be free.
    void add(Entry entry);
    Entry take(const std::string& slot);
    void set_pins(std::vector<std::string> paths);

  private:
    static constexpr std::size_t kRanks = 4;

    struct Place {
        std::size_t rank;
        std::list<Entry>::iterator position;
    };

    std::array<std::list<Entry>, kRanks> ranks_;
    std::array<std::uint64_t, kRanks> bytes_{};
    std::unordered_map<std::string, Place> slots_;
    std::set<std::pair<std::string, std::string>> paths_;  // and the slot
    std::vector<std::string> pins_;
};

}  // namespace qufs::policy
