// SPDX-License-Identifier: GPL-2.0-only
#include "history/spool/index.hpp"

#include <algorithm>

namespace qufs::history {
namespace {

constexpr size_t kRunEntries = 16384;
constexpr uint64_t kDistanceMask = 0xffff'ffff;

uint64_t hash_of(uint64_t inode) {
    return inode * 0x9e37'79b9'7f4a'7c15 & ~kDistanceMask;
}

}  // namespace

void RecordIndex::add(uint64_t inode, uint64_t position) {
    if (recent_.size() == kRunEntries ||
        (!recent_.empty() && position - growing_.base > kDistanceMask)) {
        runs_.push_back({growing_.base, growing_.last, {recent_.begin(), recent_.end()}});
        recent_.clear();
    }
    if (recent_.empty()) {
        growing_.base = position;
    }
    growing_.last = position;
    recent_.insert(hash_of(inode) | (position - growing_.base));
}

std::vector<uint64_t> RecordIndex::find(uint64_t inode, uint64_t position) const {
    const uint64_t hash = hash_of(inode);
    std::vector<uint64_t> found;
    const auto collect = [&](const Run& run, auto entry, auto end) {
        for (; entry != end && (*entry & ~kDistanceMask) == hash; ++entry) {
            if (const uint64_t at = run.base + (*entry & kDistanceMask); at >= position) {
                found.push_back(at);
            }
        }
    };
    for (const Run& run : runs_) {
        if (run.last >= position) {
            collect(run, std::ranges::lower_bound(run.sorted, hash), run.sorted.end());
        }
    }
    collect(growing_, recent_.lower_bound(hash), recent_.end());
    return found;
}

void RecordIndex::drop_before(uint64_t position) {
    while (!runs_.empty() && runs_.front().last < position) {
        runs_.pop_front();
    }
    if (growing_.last < position) {
        recent_.clear();
    }
}

}  // namespace qufs::history
