// SPDX-License-Identifier: GPL-2.0-only
// The byte encoding of the journal, of keys and of attributes: a sequence of integers, as zigzag
// LEB128, and of strings, each after its length.
#pragma once

#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "history/entry.hpp"
#include "io/error.hpp"

namespace qufs::history {

template <typename Value>
concept Integer = std::is_integral_v<Value> || std::is_enum_v<Value>;

template <Integer Value>
int64_t plain(Value value) {
    return static_cast<int64_t>(value);
}
inline int64_t plain(Moment moment) {
    return moment.value;
}
inline std::string_view plain(std::string_view bytes) {
    return bytes;
}

class Encoder {
  public:
    template <typename... Values>
    Encoder& operator()(const Values&... values) {
        (add(plain(values)), ...);
        return *this;
    }

    [[nodiscard]] size_t size() const { return bytes_.size(); }
    [[nodiscard]] std::string take() { return std::exchange(bytes_, {}); }

  private:
    void add(int64_t value) {
        auto rest = (static_cast<uint64_t>(value) << 1) ^ static_cast<uint64_t>(value >> 63);
        for (; rest >= 0x80; rest >>= 7) {
            bytes_ += static_cast<char>(rest | 0x80);
        }
        bytes_ += static_cast<char>(rest);
    }
    void add(std::string_view bytes) {
        add(static_cast<int64_t>(bytes.size()));
        bytes_ += bytes;
    }

    std::string bytes_;
};

// Throws EBADMSG if the bytes run out.
class Decoder {
  public:
    explicit Decoder(std::string_view bytes) : rest_(bytes) {}

    template <typename... Values>
    void operator()(Values&... values) {
        (get(values), ...);
    }

    [[nodiscard]] size_t left() const { return rest_.size(); }

  private:
    std::string_view take(uint64_t count) {
        if (count > rest_.size()) {
            throw Error(EBADMSG, "a catalog record is cut short");
        }
        const std::string_view taken = rest_.substr(0, count);
        rest_.remove_prefix(count);
        return taken;
    }
    int64_t integer() {
        uint64_t value = 0;
        for (int shift = 0; shift < 64; shift += 7) {
            const auto byte = static_cast<uint8_t>(take(1)[0]);
            value |= uint64_t{byte & 0x7fU} << shift;
            if (byte < 0x80) {
                break;
            }
        }
        return static_cast<int64_t>((value >> 1) ^ (0 - (value & 1)));
    }
    template <Integer Value>
    void get(Value& value) {
        value = static_cast<Value>(integer());
    }
    void get(Moment& moment) { moment.value = integer(); }
    void get(std::string& bytes) { bytes = take(static_cast<uint64_t>(integer())); }

    std::string_view rest_;
};

}  // namespace qufs::history
