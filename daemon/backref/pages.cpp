// SPDX-License-Identifier: GPL-2.0-only
#include "backref/pages.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "io/checksum.hpp"

namespace qufs::backref {

Pointer Pointer::to(std::string_view contents, uint64_t offset) {
    return {offset, contents.size(), crc32c(contents)};
}

Pointer Pointer::decode(VarintReader& source) {
    return {source.next(), source.next(), static_cast<uint32_t>(source.next())};
}

void Pointer::encode(std::string& target) const {
    put_varint(target, offset);
    put_varint(target, bytes);
    put_varint(target, checksum);
}

Pages::Pages(std::shared_ptr<Disk> disk, size_t cache_bytes)
    : disk_(std::move(disk)), cache_(std::max<size_t>(cache_bytes / kPageBytes, 1)) {}

void Pages::adopt(std::vector<PageRange> used) {
    std::ranges::sort(used, {}, &PageRange::first);
    const uint64_t written = std::max(end_, pages_for(disk_->end()));
    std::vector<PageRange> unused;
    for (const PageRange& range : used) {
        if (range.first > written || range.count > written - range.first) {
            throw Error(EUCLEAN,
                        fmt::format("page {} lies past the end of {}", range.first, disk_->name()));
        }
        if (range.first < end_) {
            throw Error(EUCLEAN,
                        fmt::format("page {} of {} is used twice", range.first, disk_->name()));
        }
        unused.push_back({end_, range.first - end_});
        end_ = range.first + range.count;
    }
    unused.push_back({end_, written - end_});
    end_ = written;
    for (const PageRange& range : unused) {
        if (range.count > 0) {
            free(range);
        }
    }
}

PageRange Pages::store(BlockClass block_class, std::string& bytes) {
    PageRange range{end_, pages_for(bytes.size())};
    const auto gap =
        std::ranges::find_if(gaps_, [&](const auto& entry) { return entry.second >= range.count; });
    if (gap == gaps_.end()) {
        end_ += range.count;
    } else {
        range.first = gap->first;
        if (gap->second > range.count) {
            gaps_.emplace(gap->first + range.count, gap->second - range.count);
        }
        gaps_.erase(gap);
    }
    bytes.resize(range.count * kPageBytes);
    try {
        disk_->write(std::array{DiskWrite{block_class, range.first * kPageBytes, bytes}});
    } catch (const Error&) {
        retire(range);
        throw;
    }
    return range;
}

void Pages::release() {
    std::vector<PageRange> ranges = std::exchange(retired_, {});
    std::ranges::sort(ranges, {}, &PageRange::first);
    for (size_t index = 0; index < ranges.size();) {
        PageRange range = ranges[index++];
        while (index < ranges.size() && ranges[index].first == range.first + range.count) {
            range.count += ranges[index++].count;
        }
        free(range);
    }
}

void Pages::free(PageRange range) {
    disk_->discard({range.first * kPageBytes, range.count * kPageBytes});
    if (const auto above = gaps_.find(range.first + range.count); above != gaps_.end()) {
        range.count += above->second;
        gaps_.erase(above);
    }
    if (auto below = gaps_.lower_bound(range.first); below != gaps_.begin()) {
        if (--below; below->first + below->second == range.first) {
            range = {below->first, below->second + range.count};
            gaps_.erase(below);
        }
    }
    if (range.first + range.count == end_) {
        end_ = range.first;
    } else {
        gaps_.emplace(range.first, range.count);
    }
}

std::string Pages::read(BlockClass block_class, const Pointer& pointer) const {
    std::string bytes;
    // A leaf is spared the system call. Anything longer must not ask for absurd memory.
    if (pointer.bytes <= kPageBytes || pointer.bytes <= disk_->end()) {
        bytes.resize(pointer.bytes);
        disk_->read(std::array{DiskRead{block_class, pointer.offset, bytes}});
    }
    if (Pointer::to(bytes, pointer.offset) != pointer) {
        throw Error(EUCLEAN, fmt::format("the {} at byte {} of {} is damaged", name_of(block_class),
                                         pointer.offset, disk_->name()));
    }
    return bytes;
}

std::shared_ptr<const std::string> Pages::cached_leaf(const Pointer& pointer) {
    Slot& slot = cache_[pointer.offset / kPageBytes % cache_.size()];
    if (!slot.bytes || slot.pointer != pointer) {
        slot = {pointer, std::make_shared<const std::string>(read(BlockClass::index_run, pointer))};
    }
    return slot.bytes;
}

}  // namespace qufs::backref
