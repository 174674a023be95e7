// SPDX-License-Identifier: GPL-2.0-only
// From a name's tag to the onodes that may hold it, in 8 bytes an entry and at least 68% full. It
// grows one shard at a time, so it never needs twice its memory, and never pauses for long.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "store/store.hpp"

namespace qufs::store {

struct OnodeId {
    RegionId region{};
    uint16_t slot = 0;

    friend bool operator==(const OnodeId&, const OnodeId&) = default;
};

// Tags are uniform and never 0. One tag may have several entries.
class LookupTable {
  public:
    void insert(uint32_t tag, OnodeId onode);
    // Does nothing if there is no such entry.
    void erase(uint32_t tag, OnodeId onode);
    [[nodiscard]] std::vector<OnodeId> find(uint32_t tag) const;

  private:
    struct Entry {
        uint32_t tag = 0;
        OnodeId onode;
    };

    // Open addressing with linear probing.
    struct Shard {
        std::vector<Entry> entries;
        size_t count = 0;

        [[nodiscard]] size_t home(uint32_t tag) const { return (tag * entries.size()) >> 32U; }
        [[nodiscard]] size_t next(size_t at) const { return at + 1 == entries.size() ? 0 : at + 1; }
        void place(Entry entry);
    };

    std::array<Shard, 256> shards_;
};

}  // namespace qufs::store
