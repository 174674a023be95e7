// SPDX-License-Identifier: GPL-2.0-only
#include "backref_workload.hpp"

namespace qufs::bench {
namespace {

using backref::Line;

constexpr uint64_t hour_cps = 10;
constexpr uint64_t day_cps = 100;
constexpr size_t snapshots_of_each_kind = 4;
constexpr uint64_t clones_in_100_cps = 7;
constexpr size_t living_clones = 4;

}  // namespace

void BlockWorkload::reuse(std::vector<bool> in_use) {
    in_use_ = std::move(in_use);
    next_block_ = 0;
}

uint64_t BlockWorkload::new_block(const Tree& tree) {
    if (!tree.empty() && below(10) == 0) {
        const std::vector<uint64_t>& blocks = tree[below(tree.size())]->blocks;
        return blocks[below(blocks.size())];
    }
    while (next_block_ < in_use_.size() && in_use_[next_block_]) {
        ++next_block_;
    }
    end_ = std::max(end_, next_block_ + 1);
    return next_block_++;
}

// Four in ten create a file, three delete one, and three overwrite up to eight of its blocks.
void BlockWorkload::change_a_file(Line line, Tree& tree, std::vector<BlockOperation>& done) {
    const auto note = [&](const File& file, uint64_t offset, bool adds) {
        done.push_back({{file.blocks[offset], 1, line, file.number, offset}, adds});
    };
    const uint64_t choice = tree.empty() ? 0 : below(10);
    if (choice < 4) {
        File file{backref::File{++files_}, {}};
        for (uint64_t left = below(10) != 0 ? 1 + below(8) : 9 + below(248); left > 0; --left) {
            file.blocks.push_back(new_block(tree));
            note(file, file.blocks.size() - 1, true);
        }
        tree.push_back(std::make_shared<const File>(std::move(file)));
        return;
    }
    std::shared_ptr<const File>& chosen = tree[below(tree.size())];
    File file = *chosen;
    const bool deletes = choice < 7;
    const uint64_t first = deletes ? 0 : below(file.blocks.size());
    const uint64_t end = std::min(file.blocks.size(), deletes ? SIZE_MAX : first + 1 + below(8));
    for (uint64_t offset = first; offset < end; ++offset) {
        note(file, offset, false);
        if (!deletes) {
            file.blocks[offset] = new_block(tree);
            note(file, offset, true);
        }
    }
    if (deletes) {
        std::swap(chosen, tree.back());
        tree.pop_back();
    } else {
        chosen = std::make_shared<const File>(std::move(file));
    }
}

void BlockWorkload::rotate_clones(backref::Index& index) {
    if (hourly_.empty() || cps_ * clones_in_100_cps % 100 >= clones_in_100_cps) {
        return;
    }
    trees_[index.clone(hourly_.back())] = newest_hourly_;
    if (trees_.size() > 1 + living_clones) {
        const auto oldest = std::next(trees_.begin());
        index.delete_clone(oldest->first);
        trees_.erase(oldest);
    }
}

void BlockWorkload::rotate_snapshots(backref::Index& index) {
    const bool is_hour = cps_ % hour_cps == 0;
    if (!is_hour && cps_ % day_cps != hour_cps / 2) {
        return;
    }
    std::deque<backref::Snapshot>& kept = is_hour ? hourly_ : nightly_;
    kept.push_back(index.snapshot(Line::root));
    if (is_hour) {
        newest_hourly_ = trees_.at(Line::root);
    }
    if (kept.size() > snapshots_of_each_kind) {
        index.delete_snapshot(kept.front());
        kept.pop_front();
    }
}

std::vector<BlockOperation> BlockWorkload::next_cp(backref::Index& index, size_t operations) {
    ++cps_;
    rotate_clones(index);
    std::vector<BlockOperation> done;
    while (done.size() < operations) {
        auto line = trees_.begin();
        if (trees_.size() > 1 && below(10) == 0) {
            std::advance(line, 1 + below(trees_.size() - 1));
        }
        change_a_file(line->first, line->second, done);
    }
    rotate_snapshots(index);
    return done;
}

}  // namespace qufs::bench
