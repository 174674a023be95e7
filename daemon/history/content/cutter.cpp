// SPDX-License-Identifier: GPL-2.0-only
// Chunks end where a gear hash of the last 64 bytes has its top bits clear, so an insertion moves
// no later boundary. Changing a constant here leaves old versions readable, but shares nothing with
// them.
#include "history/content/cutter.hpp"

#include <algorithm>
#include <array>

namespace qufs::history {
namespace {

constexpr size_t kChunkBytesMin = size_t{8} << 10;
constexpr size_t kChunkBytesMax = size_t{128} << 10;
constexpr unsigned kBoundaryBits = 14;  // 16 KiB past the minimum, on average
constexpr size_t kHashedBytes = 64;
constexpr size_t kHoleBytesMin = 4096;
constexpr size_t kReadBytes = size_t{256} << 10;

// The first outputs of SplitMix64 from a seed of 0.
constexpr auto kGear = [] {
    std::array<uint64_t, 256> table{};
    uint64_t state = 0;
    for (uint64_t& value : table) {
        value = state += 0x9e37'79b9'7f4a'7c15;
        value = (value ^ value >> 30U) * 0xbf58'476d'1ce4'e5b9;
        value = (value ^ value >> 27U) * 0x94d0'49bb'1331'11eb;
        value ^= value >> 31U;
    }
    return table;
}();

size_t chunk_length(std::string_view bytes) {
    uint64_t hash = 0;
    for (size_t at = kChunkBytesMin - kHashedBytes; at < bytes.size(); ++at) {
        hash = (hash << 1U) + kGear[static_cast<uint8_t>(bytes[at])];
        if (hash >> (64 - kBoundaryBits) == 0 && at >= kChunkBytesMin) {
            return at + 1;
        }
    }
    return bytes.size();
}

size_t leading_zeros(std::string_view bytes) {
    return std::min(bytes.find_first_not_of('\0'), bytes.size());
}

}  // namespace

std::string_view Cutter::view(uint64_t offset, size_t length) {
    const uint64_t buffer_end = buffer_start_ + buffer_.size();
    if (offset < buffer_start_ || std::min(offset + length, size_) > buffer_end) {
        const size_t kept =
            offset >= buffer_start_ && offset < buffer_end ? buffer_end - offset : 0;
        buffer_.erase(0, buffer_.size() - kept);
        buffer_start_ = offset;
        buffer_.resize(std::min<uint64_t>(kept + kReadBytes, size_ - offset));
        past_.read(offset + kept, std::span(buffer_).subspan(kept));
    }
    return std::string_view(buffer_).substr(offset - buffer_start_);
}

uint64_t Cutter::end_of_zeros(uint64_t offset) {
    while (offset < size_) {
        const std::string_view bytes = view(offset, 1);
        const size_t zeros = leading_zeros(bytes);
        offset += zeros;
        if (zeros < bytes.size() || offset == size_) {
            break;
        }
        offset = past_.skip_hole(offset);
    }
    return offset;
}

Cutter::Cut Cutter::cut(uint64_t offset) {
    const size_t most = blocks_ ? kBlockBytes : kChunkBytesMax;
    const std::string_view bytes = view(offset, most).substr(0, most);
    const std::string_view head = bytes.substr(0, blocks_ ? kBlockBytes : kHoleBytesMin);
    if (leading_zeros(head) == head.size()) {
        const uint64_t end = end_of_zeros(offset);
        return {(blocks_ && end < size_ ? end - end % kBlockBytes : end) - offset, {}};
    }
    const size_t length = blocks_ ? bytes.size() : chunk_length(bytes);
    return {length, bytes.substr(0, length)};
}

}  // namespace qufs::history
