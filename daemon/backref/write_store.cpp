// SPDX-License-Identifier: GPL-2.0-only
#include "backref/write_store.hpp"

#include <algorithm>

namespace qufs::backref {

void WriteStore::settle() {
    if (sorted_ == rows_.size()) {
        return;
    }
    const auto precedes = [](const Record& left, const Record& right) {
        return left.reference < right.reference;
    };
    const auto fresh = rows_.begin() + static_cast<ptrdiff_t>(sorted_);
    std::sort(fresh, rows_.end(), precedes);
    std::inplace_merge(rows_.begin(), fresh, rows_.end(), precedes);

    // A reference is added and removed by turns, so the order of its rows does not matter.
    size_t kept = 0;
    for (const Record& row : rows_) {
        if (kept > 0 && rows_[kept - 1].reference == row.reference &&
            rows_[kept - 1].from != row.from) {
            --kept;
        } else {
            rows_[kept++] = row;
        }
    }
    rows_.resize(kept);
    sorted_ = kept;
}

std::span<const Record> WriteStore::starting_in(Blocks blocks) {
    settle();
    const auto block_of = [](const Record& row) { return row.reference.block; };
    return {std::ranges::lower_bound(rows_, blocks.first, {}, block_of),
            std::ranges::lower_bound(rows_, blocks.end, {}, block_of)};
}

void WriteStore::relocate(Blocks from, uint64_t to) {
    for (Record& row : rows_) {
        if (from.contains(row.reference.blocks())) {
            row.reference.block += to - from.first;
        }
    }
    sorted_ = 0;
}

void WriteStore::clear() {
    rows_.clear();
    sorted_ = 0;
}

}  // namespace qufs::backref
