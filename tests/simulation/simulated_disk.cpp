// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/simulated_disk.hpp"

#include <algorithm>
#include <cstring>
#include <random>

#include "io/error.hpp"

namespace qufs::test {
namespace {

constexpr uint64_t kSectorBytes = 512;

// Calls visit(part) for each piece of the range that lies within one unit.
template <typename Visit>
void for_each_part(DiskRange range, uint64_t unit, const Visit& visit) {
    for (uint64_t at = range.offset, end = range.offset + range.bytes; at < end;) {
        const uint64_t bytes = std::min(end - at, unit - at % unit);
        visit(DiskRange{at, bytes});
        at += bytes;
    }
}

}  // namespace

void SimulatedDisk::Image::read(uint64_t offset, std::span<char> buffer) const {
    for_each_part({offset, buffer.size()}, kPageBytes, [&](DiskRange part) {
        char* target = buffer.data() + (part.offset - offset);
        if (const auto page = pages_.find(part.offset / kPageBytes); page != pages_.end()) {
            std::memcpy(target, page->second->data() + part.offset % kPageBytes, part.bytes);
        } else {
            std::memset(target, 0, part.bytes);
        }
    });
}

void SimulatedDisk::Image::write(uint64_t offset, std::span<const char> bytes) {
    for_each_part({offset, bytes.size()}, kPageBytes, [&](DiskRange part) {
        std::shared_ptr<Page>& page = pages_[part.offset / kPageBytes];
        if (page.use_count() != 1) {
            page = page ? std::make_shared<Page>(*page) : std::make_shared<Page>();
        }
        std::memcpy(page->data() + part.offset % kPageBytes, bytes.data() + (part.offset - offset),
                    part.bytes);
    });
}

void SimulatedDisk::Image::erase(DiskRange range) {
    static constexpr Page kZeros{};
    for_each_part(range, kPageBytes, [&](DiskRange part) {
        if (part.bytes == kPageBytes) {
            pages_.erase(part.offset / kPageBytes);
        } else if (pages_.contains(part.offset / kPageBytes)) {
            write(part.offset, {kZeros.data(), part.bytes});
        }
    });
}

uint64_t SimulatedDisk::Image::growth_bytes(DiskRange range) const {
    uint64_t bytes = 0;
    for_each_part(range, kPageBytes, [&](DiskRange part) {
        bytes += pages_.contains(part.offset / kPageBytes) ? 0 : kPageBytes;
    });
    return bytes;
}

uint64_t SimulatedDisk::Image::end() const {
    return pages_.empty() ? 0 : (pages_.rbegin()->first + 1) * kPageBytes;
}

void SimulatedDisk::Change::apply(Image& image, DiskRange part) const {
    if (bytes.empty()) {
        image.erase(part);
    } else {
        image.write(part.offset, std::span(bytes).subspan(part.offset - range.offset, part.bytes));
    }
}

void SimulatedDisk::set_space_limit(uint64_t bytes) {
    const std::lock_guard lock(mutex_);
    space_limit_ = bytes;
}

std::shared_ptr<SimulatedDisk> SimulatedDisk::after_power_cut(uint64_t seed) const {
    const std::lock_guard lock(mutex_);
    std::mt19937_64 random(seed);
    std::vector<const Change*> changes;
    changes.reserve(unflushed_.size());
    for (const Change& change : unflushed_) {
        changes.push_back(&change);
    }
    std::ranges::shuffle(changes, random);

    // Cuts range from losing everything to losing nothing.
    const uint64_t kept_of_8 = random() % 9;
    const uint64_t torn_of_8 = random() % 4;
    auto disk = std::make_shared<SimulatedDisk>(shape_);
    disk->durable_ = durable_;
    for (const Change* change : changes) {
        if (random() % 8 >= kept_of_8) {
            continue;
        }
        if (random() % 8 >= torn_of_8) {
            change->apply(disk->durable_, change->range);
            continue;
        }
        for_each_part(change->range, kSectorBytes, [&](DiskRange sector) {
            if (random() % 4 != 0) {
                change->apply(disk->durable_, sector);
            }
        });
    }
    disk->visible_ = disk->durable_;
    return disk;
}

std::shared_ptr<SimulatedDisk> SimulatedDisk::copy() const {
    const std::lock_guard lock(mutex_);
    auto disk = std::make_shared<SimulatedDisk>(shape_);
    disk->visible_ = visible_;
    disk->durable_ = durable_;
    disk->unflushed_ = unflushed_;
    return disk;
}

void SimulatedDisk::damage(uint64_t offset, const std::string& bytes) {
    const std::lock_guard lock(mutex_);
    visible_.write(offset, bytes);
    durable_.write(offset, bytes);
    // Or the next flush would mend it.
    if (!unflushed_.empty()) {
        unflushed_.push_back({{offset, bytes.size()}, bytes});
    }
}

void SimulatedDisk::flip_bit(DiskRange within, uint64_t seed) {
    const uint64_t bit = std::mt19937_64(seed)() % (within.bytes * 8);
    std::string byte(1, 0);
    {
        const std::lock_guard lock(mutex_);
        visible_.read(within.offset + bit / 8, byte);
    }
    byte[0] = static_cast<char>(byte[0] ^ (1U << (bit % 8)));
    damage(within.offset + bit / 8, byte);
}

void SimulatedDisk::scramble(DiskRange range, uint64_t seed) {
    std::mt19937_64 random(seed);
    std::string bytes(range.bytes, 0);
    for (size_t at = 0; at < bytes.size(); at += sizeof(uint64_t)) {
        const uint64_t word = random();
        std::memcpy(&bytes[at], &word, std::min(sizeof(word), bytes.size() - at));
    }
    damage(range.offset, bytes);
}

void SimulatedDisk::zero(DiskRange range) {
    damage(range.offset, std::string(range.bytes, 0));
}

uint64_t SimulatedDisk::allocated_bytes() const {
    const std::lock_guard lock(mutex_);
    return visible_.allocated_bytes();
}

uint64_t SimulatedDisk::end() const {
    const std::lock_guard lock(mutex_);
    return shape_.sparse ? visible_.end() : shape_.capacity_bytes;
}

void SimulatedDisk::announce(const Operation& operation) const {
    if (hook_) {
        hook_(operation);
    }
    if (!shape_.sparse && operation.range.offset + operation.range.bytes > shape_.capacity_bytes) {
        throw Error(EIO, "access past the end of the simulated disk");
    }
}

void SimulatedDisk::read(std::span<const DiskRead> batch) {
    for (const DiskRead& read : batch) {
        announce({Verb::read, read.block_class, {read.offset, read.buffer.size()}});
        const std::lock_guard lock(mutex_);
        visible_.read(read.offset, read.buffer);
    }
}

void SimulatedDisk::write(std::span<const DiskWrite> batch) {
    for (const DiskWrite& write : batch) {
        const DiskRange range{write.offset, write.bytes.size()};
        announce({Verb::write, write.block_class, range});
        const std::lock_guard lock(mutex_);
        const uint64_t growth = visible_.growth_bytes(range);
        if (growth > 0 && visible_.allocated_bytes() + growth > space_limit_) {
            throw_errno("cannot write to the simulated disk", ENOSPC);
        }
        visible_.write(write.offset, write.bytes);
        unflushed_.push_back({range, {write.bytes.data(), write.bytes.size()}});
    }
}

void SimulatedDisk::flush() {
    announce({Verb::flush, std::nullopt, {}});
    const std::lock_guard lock(mutex_);
    for (const Change& change : unflushed_) {
        change.apply(durable_, change.range);
    }
    unflushed_.clear();
}

void SimulatedDisk::discard(DiskRange range) {
    announce({Verb::discard, std::nullopt, range});
    const std::lock_guard lock(mutex_);
    if (shape_.sparse) {
        visible_.erase(range);
        unflushed_.push_back({range, {}});
    }
}

}  // namespace qufs::test
