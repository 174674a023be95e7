// SPDX-License-Identifier: GPL-2.0-only
#include "io/database_pages.hpp"

#include <endian.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "io/checksum.hpp"
#include "io/error.hpp"

namespace qufs {
namespace {

// These three are SQLite's.
constexpr size_t kPageBytes = 4096;
constexpr size_t kFrameHeaderBytes = 24;
constexpr size_t kReservedBytesAt = 20;

constexpr size_t kStampAt = kPageBytes - DatabasePages::kStampBytes;
constexpr size_t kSumsMax = size_t{1} << 16;

uint32_t stamp_for(uint64_t offset, std::span<const char> page) {
    const uint32_t stamp =
        crc32c(page.first(kStampAt)) ^ static_cast<uint32_t>(offset / kPageBytes);
    return htole32(std::max(stamp, 1U));
}

}  // namespace

bool DatabasePages::is_stamped(uint64_t offset, size_t bytes) const {
    return has_stamps_ && bytes == kPageBytes && offset > 0 && offset % kPageBytes == 0;
}

bool DatabasePages::is_sound(uint64_t offset, std::span<const char> bytes) const {
    if (const auto sum = sums_.find(offset); sum != sums_.end() && bytes.size() == kPageBytes) {
        return sum->second == crc32c(bytes);
    }
    uint32_t stamp = 0;
    if (is_stamped(offset, bytes.size())) {
        std::memcpy(&stamp, &bytes[kStampAt], sizeof stamp);
    }
    return stamp == 0 || stamp == stamp_for(offset, bytes);
}

// SQLite reads whole frames only to recover the log, and then checks them itself.
void DatabasePages::learn(uint64_t offset, std::span<const char> bytes) {
    if (role_ == Role::main && offset == 0 && bytes.size() > kReservedBytesAt) {
        has_stamps_ = bytes[kReservedBytesAt] == kStampBytes;
    } else if (role_ == Role::log && bytes.size() == kFrameHeaderBytes + kPageBytes &&
               sums_.size() < kSumsMax) {
        sums_.try_emplace(offset + kFrameHeaderBytes, crc32c(bytes.subspan(kFrameHeaderBytes)));
    }
}

bool DatabasePages::read(uint64_t offset, std::span<char> buffer) {
    const DiskRead transfer{BlockClass::catalog, offset, buffer};
    disk_->read({&transfer, 1});
    if (!is_sound(offset, buffer)) {
        disk_->uncache({offset, buffer.size()});
        disk_->read({&transfer, 1});
        if (!is_sound(offset, buffer)) {
            throw Error(EUCLEAN, disk_->name() + " has a damaged page");
        }
    }
    learn(offset, buffer);
    if (is_stamped(offset, buffer.size())) {
        std::ranges::fill(buffer.subspan(kStampAt), 0);
    }
    return offset + buffer.size() <= disk_->end();
}

void DatabasePages::write(uint64_t offset, std::span<const char> bytes) {
    std::array<char, kPageBytes> page;  // it is filled before any use
    if (is_stamped(offset, bytes.size())) {
        const uint32_t stamp = stamp_for(offset, bytes);
        std::ranges::copy(bytes, page.begin());
        std::memcpy(&page[kStampAt], &stamp, sizeof stamp);
        bytes = page;
    }
    sums_.erase(offset);
    disk_->write(std::array{DiskWrite{BlockClass::catalog, offset, bytes}});
    learn(offset, bytes);
    if (bytes.size() == kPageBytes && sums_.size() < kSumsMax) {
        sums_.emplace(offset, crc32c(bytes));
    }
}

}  // namespace qufs
