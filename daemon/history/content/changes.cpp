// SPDX-License-Identifier: GPL-2.0-only
#include "history/content/changes.hpp"

#include <algorithm>

namespace qufs::history {
namespace {

constexpr uint64_t kTrackedBytesMin = uint64_t{256} << 10;
constexpr size_t kFilesMax = 1024;
constexpr size_t kRangesMax = size_t{1} << 18;

}  // namespace

void RangeSet::add(uint64_t start, uint64_t end) {
    auto range = ends_.upper_bound(start);
    if (range != ends_.begin() && std::prev(range)->second >= start) {
        --range;
    }
    for (; range != ends_.end() && range->first <= end; range = ends_.erase(range)) {
        start = std::min(start, range->first);
        end = std::max(end, range->second);
    }
    ends_.emplace(start, end);
}

bool RangeSet::touches(uint64_t start, uint64_t end) const {
    const auto later = ends_.lower_bound(end);
    return later != ends_.begin() && std::prev(later)->second > start;
}

void ChangeTracker::forget(uint64_t inode) {
    if (const auto node = files_.extract(inode)) {
        ranges_ -= node.mapped().changed.size();
    }
}

void ChangeTracker::apply(const FileId& file, const Event& event) {
    const auto found = files_.find(file.inode);
    if (found == files_.end()) {
        return;
    }
    Tracked& tracked = found->second;
    if (!tracked.file.same_file(file) || !tracked.chain.follow(event) || ranges_ > kRangesMax) {
        forget(file.inode);
    } else if (event.undoes()) {
        ranges_ -= tracked.changed.size();
        tracked.changed.add(event.offset, event.offset + event.length);
        ranges_ += tracked.changed.size();
    }
}

void ChangeTracker::observe(const Step& step) {
    const bool unbroken = step.kind == Step::Kind::records;
    if (!unbroken || step.position != step_end_) {
        files_.clear();
        ranges_ = 0;
    }
    step_start_ = unbroken ? step.position : step.next.position;
    step_end_ = step.next.position;
    step_events_.clear();
    for (const Record& record : step.records) {
        apply(record.file, step_events_.emplace_back(record.file, event_of(record)).second);
    }
}

void ChangeTracker::captured(const FileAt& state, const Content& content) {
    const FileId& file = state.file.id;
    forget(file.inode);
    if (content.size < kTrackedBytesMin || state.position < step_start_ ||
        state.position > step_end_) {
        return;
    }
    if (files_.size() == kFilesMax) {
        const auto size = [](const auto& entry) { return entry.second.content.size; };
        forget(std::ranges::min_element(files_, {}, size)->first);
    }
    files_[file.inode] = {file, content, state.position, {state.ctime_ns, state.editing}, {}};
    for (const auto& [other, event] : step_events_) {
        if (other.inode == file.inode && event.position >= state.position) {
            apply(other, event);
        }
    }
}

const RangeSet* ChangeTracker::changes(const FileAt& state, const Content& since) {
    const auto found = files_.find(state.file.id.inode);
    if (found == files_.end()) {
        return nullptr;
    }
    const Tracked& tracked = found->second;
    const bool accounted =
        state.editing || tracked.chain.editing || tracked.chain.ctime_ns == state.ctime_ns;
    return accounted && tracked.file.same_file(state.file.id) && tracked.content == since &&
                   tracked.position <= state.position && state.position <= step_end_
               ? &tracked.changed
               : nullptr;
}

}  // namespace qufs::history
