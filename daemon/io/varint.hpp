// SPDX-License-Identifier: GPL-2.0-only
// Integers as LEB128: seven bits to a byte, lowest first.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "io/error.hpp"

namespace qufs {

// Maps small differences of either sign to small numbers.
[[nodiscard]] constexpr uint64_t zigzag(uint64_t difference) {
    return (difference << 1) ^ (0 - (difference >> 63));
}
[[nodiscard]] constexpr uint64_t unzigzag(uint64_t code) {
    return (code >> 1) ^ (0 - (code & 1));
}

inline void put_varint(std::string& bytes, uint64_t value) {
    for (; value >= 0x80; value >>= 7) {
        bytes += static_cast<char>(value | 0x80);
    }
    bytes += static_cast<char>(value);
}

// Throws EBADMSG, naming `what`, if the bytes run out.
class VarintReader {
  public:
    VarintReader(std::string_view bytes, const char* what) : rest_(bytes), what_(what) {}

    [[nodiscard]] size_t left() const { return rest_.size(); }

    std::string_view take(uint64_t count) {
        if (count > rest_.size()) {
            run_out(what_);
        }
        const std::string_view taken(rest_.data(), count);
        rest_ = {rest_.data() + count, rest_.size() - count};
        return taken;
    }

    uint8_t byte() { return static_cast<uint8_t>(*take(1).data()); }

    uint64_t next() {
        uint64_t value = 0;
        for (int shift = 0; shift < 64; shift += 7) {
            const uint8_t part = byte();
            value |= uint64_t{part & 0x7fU} << shift;
            if (part < 0x80) {
                break;
            }
        }
        return value;
    }

    // The size of a list whose items take a byte or more each.
    size_t count() {
        const uint64_t items = next();
        if (items > rest_.size()) {
            run_out(what_);
        }
        return items;
    }

  private:
    [[noreturn, gnu::noinline]] static void run_out(const char* what) {
        throw Error(EBADMSG, std::string(what) + " is cut short");
    }

    std::string_view rest_;
    const char* what_;
};

}  // namespace qufs
