// SPDX-License-Identifier: GPL-2.0-only
// The byte encoding of the journal, of keys and of attributes: a sequence of integers, as zigzag
// LEB128, and of strings, each after its length.
#pragma once

#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "history/model/entry.hpp"
#include "io/varint.hpp"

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
    void add(int64_t value) { put_varint(bytes_, zigzag(static_cast<uint64_t>(value))); }
    void add(std::string_view bytes) {
        add(static_cast<int64_t>(bytes.size()));
        bytes_ += bytes;
    }

    std::string bytes_;
};

// Throws EBADMSG if the bytes run out.
class Decoder {
  public:
    explicit Decoder(std::string_view bytes) : rest_(bytes, "a catalog record") {}

    template <typename... Values>
    void operator()(Values&... values) {
        (get(values), ...);
    }

    [[nodiscard]] size_t left() const { return rest_.left(); }

  private:
    int64_t integer() { return static_cast<int64_t>(unzigzag(rest_.next())); }
    template <Integer Value>
    void get(Value& value) {
        value = static_cast<Value>(integer());
    }
    void get(Moment& moment) { moment.value = integer(); }
    void get(std::string& bytes) { bytes = rest_.take(static_cast<uint64_t>(integer())); }

    VarintReader rest_;
};

}  // namespace qufs::history
