// SPDX-License-Identifier: GPL-2.0-only
#include "history/defragmenter.hpp"

namespace qufs::history {
namespace {

constexpr size_t kBatchBlocks = 256;
constexpr std::chrono::milliseconds kStepTime{250};

}  // namespace

bool Defragmenter::next_version() {
    auto version = catalog_.first<VersionRow>("WHERE node = ? AND since < ? ORDER BY since DESC",
                                              version_.first, version_.second);
    if (!version) {
        const auto node =
            catalog_.run("SELECT node FROM version WHERE node > ? ORDER BY node", version_.first);
        version = node ? catalog_.last_version(NodeId{*node}) : std::nullopt;
    }
    if (version) {
        version_ = {version->node, version->since};
        if (const auto root = root_of(*version)) {
            ahead_.push_back(*root);
        }
    }
    return version.has_value();
}

void Defragmenter::gather_batch() {
    std::vector<store::Name> blocks;
    while (!ahead_.empty() && blocks.size() < kBatchBlocks) {
        const Part part = ahead_.back();
        ahead_.pop_back();
        const auto object = find_object(catalog_, part.name);
        if (!object || !placed_.insert(object->number)) {
            continue;
        }
        if (part.height == 0) {
            blocks.push_back(part.name);
        }
        const std::vector<Part> children = children_in(catalog_, store_, part);
        ahead_.insert(ahead_.end(), children.rbegin(), children.rend());
    }
    const auto unlocked = catalog_.unlock();
    const store::Gathered gathered = store_.gather(blocks, dry_run_);
    totals_.extents_before += gathered.extents_before;
    totals_.extents_after += gathered.extents_after;
    totals_.moved_bytes += gathered.moved_bytes;
}

Rearranged Defragmenter::step() {
    const auto deadline = std::chrono::steady_clock::now() + kStepTime;
    while (!totals_.done && std::chrono::steady_clock::now() < deadline) {
        totals_.done = ahead_.empty() && !next_version();
        gather_batch();
    }
    if (totals_.done && !dry_run_) {
        const auto unlocked = catalog_.unlock();
        store_.clean(0);
    }
    return totals_;
}

}  // namespace qufs::history
