// SPDX-License-Identifier: GPL-2.0-only
#include "backref/merger.hpp"

#include <algorithm>

#include "backref/join.hpp"

namespace qufs::backref {
namespace {

constexpr auto kFollows = [](const auto* left, const auto* right) {
    return right->ready.data()->reference < left->ready.data()->reference;
};

}  // namespace

void Merger::start(Blocks wanted) {
    wanted_ = wanted;
    heap_.clear();
    used_ = 0;
}

Merger::Cursor& Merger::new_cursor() {
    return used_ < cursors_.size() ? cursors_[used_] : cursors_.emplace_back();
}

void Merger::enter(Cursor& cursor) {
    if (refill(cursor)) {
        ++used_;
        heap_.push_back(&cursor);
        std::ranges::push_heap(heap_, kFollows);
    }
}

void Merger::add(std::vector<Run>& runs) {
    const Blocks wanted = wanted_;
    for (Run& run : runs) {
        if (run.may_overlap(wanted, pages_)) {
            add(run, run.summary(pages_).leaves);
        }
    }
}

void Merger::add(const Run& run, const std::vector<Leaf>& leaves) {
    Cursor& cursor = new_cursor();
    cursor.run = &run;
    cursor.leaves = {std::ranges::upper_bound(leaves, wanted_.first, {}, &Leaf::reach),
                     leaves.end()};
    cursor.reader = {};
    enter(cursor);
}

void Merger::add(std::span<const Record> rows) {
    Cursor& cursor = new_cursor();
    cursor.run = nullptr;
    cursor.rows = rows;
    enter(cursor);
}

bool Merger::open_leaf(Cursor& cursor) {
    while (!cursor.leaves.empty() && cursor.leaves[0].span.first < wanted_.end) {
        const Leaf& leaf = cursor.leaves[0];
        cursor.leaves = cursor.leaves.subspan(1);
        if (leaf.span.end > wanted_.first) {
            cursor.leaf = pages_.cached_leaf(leaf.pointer);
            cursor.reader = LeafReader(*cursor.leaf);
            return true;
        }
    }
    return false;
}

bool Merger::refill_from_rows(Cursor& cursor) const {
    const auto is_wanted = [&](const Record& row) {
        return row.reference.blocks().overlaps(wanted_);
    };
    const auto first = std::ranges::find_if(cursor.rows, is_wanted);
    const auto end = std::find_if_not(first, cursor.rows.end(), is_wanted);
    cursor.ready = {first, end};
    cursor.rows = {end, cursor.rows.end()};
    return first != end;
}

bool Merger::refill(Cursor& cursor) {
    if (cursor.run == nullptr) {
        return refill_from_rows(cursor);
    }
    for (;;) {
        Record* const first = cursor.decoded.data();
        Record* end = first + cursor.reader.next(wanted_, cursor.decoded);
        if (end == first && !open_leaf(cursor)) {
            return false;
        }
        if (const DeletionVector& deleted = cursor.run->deleted; deleted.size() > 0) {
            end = std::remove_if(
                first, end, [&](const Record& record) { return deleted.hides(record.reference); });
        }
        if (end != first) {
            cursor.ready = {first, end};
            return true;
        }
    }
}

// The lowest cursor usually stays lowest, which this finds out in two comparisons.
void Merger::advance() {
    Cursor* moved = heap_[0];
    moved->ready = moved->ready.subspan(1);
    if (moved->ready.empty() && !refill(*moved)) {
        moved = heap_.back();
        heap_.pop_back();
        if (heap_.empty()) {
            return;
        }
    }
    size_t place = 0;
    for (size_t child = 1; child < heap_.size(); child = 2 * place + 1) {
        if (child + 1 < heap_.size() && kFollows(heap_[child], heap_[child + 1])) {
            ++child;
        }
        if (!kFollows(moved, heap_[child])) {
            break;
        }
        heap_[place] = heap_[child];
        place = child;
    }
    heap_[place] = moved;
}

std::span<const Record> Merger::next() {
    kin_.clear();
    while (!heap_.empty()) {
        const Record& record = heap_[0]->ready[0];
        if (!kin_.empty() && !kin_[0].reference.is_kin(record.reference)) {
            break;
        }
        kin_.push_back(record);
        advance();
    }
    join(kin_);
    return kin_;
}

}  // namespace qufs::backref
