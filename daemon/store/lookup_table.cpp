// SPDX-License-Identifier: GPL-2.0-only
#include "store/lookup_table.hpp"

#include <utility>

namespace qufs::store {

void LookupTable::Shard::place(Entry entry) {
    size_t at = home(entry.tag);
    while (entries[at].tag != 0) {
        at = next(at);
    }
    entries[at] = entry;
}

void LookupTable::insert(uint32_t tag, OnodeId onode) {
    Shard& shard = shards_[tag % shards_.size()];
    if ((shard.count + 1) * 100 > shard.entries.size() * 85) {
        std::vector<Entry> grown(shard.entries.size() * 5 / 4 + 8);
        for (const Entry& entry : std::exchange(shard.entries, std::move(grown))) {
            if (entry.tag != 0) {
                shard.place(entry);
            }
        }
    }
    shard.place({tag, onode});
    ++shard.count;
}

void LookupTable::erase(uint32_t tag, OnodeId onode) {
    Shard& shard = shards_[tag % shards_.size()];
    if (shard.count == 0) {
        return;
    }
    std::vector<Entry>& entries = shard.entries;
    size_t hole = shard.home(tag);
    for (; entries[hole].tag != tag || entries[hole].onode != onode; hole = shard.next(hole)) {
        if (entries[hole].tag == 0) {
            return;
        }
    }
    // Each later entry of the run moves into the hole, unless that would put it before its home.
    const auto distance = [&](size_t from, size_t to) {
        return (to + entries.size() - from) % entries.size();
    };
    for (size_t at = shard.next(hole); entries[at].tag != 0; at = shard.next(at)) {
        if (distance(shard.home(entries[at].tag), at) >= distance(hole, at)) {
            entries[hole] = entries[at];
            hole = at;
        }
    }
    entries[hole] = {};
    --shard.count;
}

std::vector<OnodeId> LookupTable::find(uint32_t tag) const {
    const Shard& shard = shards_[tag % shards_.size()];
    std::vector<OnodeId> found;
    if (shard.count != 0) {
        for (size_t at = shard.home(tag); shard.entries[at].tag != 0; at = shard.next(at)) {
            if (shard.entries[at].tag == tag) {
                found.push_back(shard.entries[at].onode);
            }
        }
    }
    return found;
}

}  // namespace qufs::store
