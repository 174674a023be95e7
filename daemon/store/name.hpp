// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace qufs::store {

// What an object is for. The store treats all values alike, except that a kind with kTwinBit never
// shares a region with a kind without it.
enum class Kind : uint8_t {
    chunk = 0x01,
    manifest = 0x02,
    checksums = 0x03,
    attributes = 0x04,
    journal = 0x05,
    journal_twin = 0x85,
};

inline constexpr uint8_t kTwinBit = 0x80;

// The SHA-256 of the kind's byte followed by the contents, so that a user's data can never pass
// for an object of another kind.
struct Name {
    static constexpr size_t kBytes = 32;

    std::array<char, kBytes> bytes{};

    [[nodiscard]] static Name of(Kind kind, std::string_view contents);
    // The inverse of view(). Throws EBADMSG for another length.
    [[nodiscard]] static Name from(std::string_view raw);

    [[nodiscard]] std::string_view view() const { return {bytes.data(), bytes.size()}; }
    [[nodiscard]] std::string hex() const;

    friend bool operator==(const Name&, const Name&) = default;
    friend std::strong_ordering operator<=>(const Name& left, const Name& right) {
        return left.view() <=> right.view();
    }
};

struct NameHash {
    size_t operator()(const Name& name) const noexcept {
        size_t hash = 0;
        std::memcpy(&hash, name.bytes.data() + sizeof(hash), sizeof(hash));
        return hash;
    }
};

}  // namespace qufs::store
