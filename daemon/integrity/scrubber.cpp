// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/scrubber.hpp"

#include <algorithm>

#include "io/arithmetic.hpp"
#include "io/extent.hpp"

namespace qufs::integrity {
namespace {

// These bound the memory, and what is read again after a restart.
constexpr size_t kPlanFiles = 16'384;
constexpr uint64_t kPlanBytes = uint64_t{16} << 30;
constexpr uint64_t kNearBytes = iron::kSegmentBytes * 2;

}  // namespace

std::optional<LiveFile> Scrubber::open(const std::string& path) const {
    const Fd place = find_in_lower(seals_.lower(), path);
    if (!place || !S_ISREG(stat_of(place.get()).st_mode) || !seals_.is_sealed(place.get())) {
        return std::nullopt;
    }
    return LiveFile::open(place.get(), path);
}

void Scrubber::plan(const std::function<void(uint64_t)>& pace) {
    stops_.clear();
    next_ = 0;
    suspected_.clear();
    known_bad_.clear();
    for (uint64_t bytes = 0; stops_.size() < kPlanFiles && bytes < kPlanBytes; pace(0)) {
        const std::optional<std::string> path = walker_.next();
        if (!path) {
            break;
        }
        planned_to_ = *path;
        if (const auto live = open(*path)) {
            stops_.push_back(
                {address_of(live->file.get(), 0).value_or(0), live->status.st_ino, *path});
            bytes += static_cast<uint64_t>(live->status.st_size);
        }
    }
    const auto key = [](const Stop& stop) { return std::pair(stop.address, stop.inode); };
    std::ranges::stable_sort(stops_, std::less(), key);
    const auto are_links = [&](const Stop& one, const Stop& other) {
        return key(one) == key(other);
    };
    stops_.erase(std::unique(stops_.begin(), stops_.end(), are_links), stops_.end());
}

void Scrubber::suspect(Stretch stretch) {
    if (suspected_.insert(stretch).second) {
        waiting_.insert(stretch);
    }
}

// Its neighbours in the file, and the files that start near it on the disk.
void Scrubber::suspect(const LiveFile& live, uint64_t offset) {
    for (const uint64_t near : {minus(offset, kNearBytes), offset, offset + kNearBytes}) {
        suspect({next_, near / kNearBytes * kNearBytes});
    }
    const uint64_t address = address_of(live.file.get(), offset).value_or(0);
    for (auto stop =
             std::ranges::lower_bound(stops_, minus(address, kNearBytes), {}, &Stop::address);
         stop != stops_.end() && stop->address < address + kNearBytes; ++stop) {
        suspect({stop - stops_.begin(), 0});
    }
}

Scrubber::Visited Scrubber::look(const std::function<void(uint64_t)>& pace) {
    Visited visited{stops_.at(next_).path, {.is_sealed = false, .bad = {}}};
    if (const auto live = open(visited.path)) {
        visited.checked = mender_.check(*live, {0, UINT64_MAX}, Mender::Source::disk, pace);
        for (const uint64_t offset : visited.checked.faults) {
            suspect(*live, offset);
        }
        for (const uint64_t offset : visited.checked.bad) {
            known_bad_.emplace(next_, offset);
        }
    }
    ++next_;
    return visited;
}

Scrubber::Visited Scrubber::look_again(const std::function<void(uint64_t)>& pace) {
    const Stretch stretch = *waiting_.begin();
    Visited visited{stops_.at(stretch.first).path, {.is_sealed = false, .bad = {}}, true};
    if (const auto live = open(visited.path)) {
        visited.checked = mender_.check(*live, {stretch.second, kNearBytes}, Mender::Source::disk,
                                        [&](uint64_t) { pace(0); });
        std::erase_if(visited.checked.bad, [&](uint64_t offset) {
            return known_bad_.contains({stretch.first, offset});
        });
    }
    waiting_.erase(stretch);
    return visited;
}

std::optional<Scrubber::Visited> Scrubber::step(const std::function<void(uint64_t)>& pace) {
    const auto is_over = [this] { return next_ == stops_.size() && waiting_.empty(); };
    if (is_over()) {
        plan(pace);
    }
    if (is_over()) {
        return std::nullopt;
    }
    const bool has_passed = !waiting_.empty() && waiting_.begin()->first < next_;
    Visited visited = has_passed ? look_again(pace) : look(pace);
    if (is_over()) {
        cursor_ = planned_to_;
    }
    return visited;
}

}  // namespace qufs::integrity
