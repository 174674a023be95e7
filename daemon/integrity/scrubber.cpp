// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/scrubber.hpp"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>

namespace qufs::integrity {
namespace {

// These bound the memory, and what is read again after a restart.
constexpr size_t kPlanFiles = 16'384;
constexpr uint64_t kPlanBytes = uint64_t{16} << 30;

uint64_t address_of(int file) {
    alignas(fiemap) std::array<char, sizeof(fiemap) + sizeof(fiemap_extent)> room{};
    auto* map = reinterpret_cast<fiemap*>(room.data());
    map->fm_length = FIEMAP_MAX_OFFSET;
    map->fm_extent_count = 1;
    return ::ioctl(file, FS_IOC_FIEMAP, map) == 0 && map->fm_mapped_extents > 0
               ? map->fm_extents[0].fe_physical
               : 0;
}

}  // namespace

std::optional<LiveFile> Scrubber::open(const std::string& path) const {
    const Fd place = find_in_lower(seals_.lower(), path);
    if (!place || !S_ISREG(stat_of(place.get()).st_mode) || !seals_.is_sealed(place.get())) {
        return std::nullopt;
    }
    return LiveFile::open(place.get(), path);
}

void Scrubber::plan(const std::function<void(uint64_t)>& pace) {
    for (uint64_t bytes = 0; stops_.size() < kPlanFiles && bytes < kPlanBytes; pace(0)) {
        const std::optional<std::string> path = walker_.next();
        if (!path) {
            break;
        }
        planned_to_ = *path;
        if (const auto live = open(*path)) {
            stops_.push_back({address_of(live->file.get()), live->status.st_ino, *path});
            bytes += static_cast<uint64_t>(live->status.st_size);
        }
    }
    const auto key = [](const Stop& stop) { return std::pair(stop.address, stop.inode); };
    std::ranges::stable_sort(stops_, std::greater(), key);
    const auto are_links = [&](const Stop& one, const Stop& other) {
        return key(one) == key(other);
    };
    stops_.erase(std::unique(stops_.begin(), stops_.end(), are_links), stops_.end());
}

std::optional<Scrubber::Visited> Scrubber::step(const std::function<void(uint64_t)>& pace) {
    if (stops_.empty()) {
        plan(pace);
    }
    if (stops_.empty()) {
        return std::nullopt;
    }
    Visited visited{stops_.back().path, {.is_sealed = false, .bad = {}}};
    if (const auto live = open(visited.path)) {
        visited.checked = mender_.check(*live, {0, UINT64_MAX}, Mender::Source::disk, pace);
    }
    stops_.pop_back();
    if (stops_.empty()) {
        cursor_ = planned_to_;
    }
    return visited;
}

}  // namespace qufs::integrity
