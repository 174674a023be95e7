// SPDX-License-Identifier: GPL-2.0-only
// A media file, read a little at a time, since each read may cross a slow link.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace qufs::plugin::media {

class Source {
  public:
    using Read = std::function<std::string(std::uint64_t offset, std::uint32_t length)>;

    Source(std::uint64_t size, Read read) : size_(size), read_(std::move(read)) {}

    [[nodiscard]] std::uint64_t size() const { return size_; }

    // Short at the end of the file.
    [[nodiscard]] std::string bytes(std::uint64_t offset, std::uint32_t length) {
        if (offset >= size_) {
            return {};
        }
        if (offset < start_ || std::min(offset + length, size_) > start_ + window_.size()) {
            start_ = offset;
            window_ = read_(offset, std::max(length, kWindowBytes));
        }
        return window_.substr(offset - start_, length);
    }
    [[nodiscard]] bool has(std::uint64_t offset, std::string_view text) {
        return bytes(offset, static_cast<std::uint32_t>(text.size())) == text;
    }
    // Numbers of up to eight bytes. What is past the end of the file counts as nothing.
    [[nodiscard]] std::uint64_t big(std::uint64_t offset, std::uint32_t length) {
        std::uint64_t number = 0;
        for (const char byte : bytes(offset, length)) {
            number = number << 8U | static_cast<unsigned char>(byte);
        }
        return number;
    }
    [[nodiscard]] std::uint64_t little(std::uint64_t offset, std::uint32_t length) {
        return __builtin_bswap64(big(offset, length)) >> (64 - 8 * length);
    }

  private:
    static constexpr std::uint32_t kWindowBytes = 2048;

    std::uint64_t size_;
    Read read_;
    std::uint64_t start_ = 0;
    std::string window_;
};

}  // namespace qufs::plugin::media
