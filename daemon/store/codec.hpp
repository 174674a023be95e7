// SPDX-License-Identifier: GPL-2.0-only
// Between an object's contents and its bytes on disk: compression and checksums.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "io/checksum.hpp"
#include "store/buffer.hpp"
#include "store/format.hpp"

namespace qufs::store {

[[nodiscard]] bool is_zero(std::span<const char> bytes);

// An object that is ready to be written, but for its place and generation.
struct Encoded {
    Onode onode;
    // Nothing if inline. For a large object, whole blocks, after one that is left for the onode.
    Buffer data;

    [[nodiscard]] std::span<const char> bytes() const;
};

[[nodiscard]] Encoded encode(const Name& name, Kind kind, std::string_view contents);

// Wraps bytes that are already encoded as the onode says, and sets their checksums.
[[nodiscard]] Encoded wrap(const Onode& onode, std::span<const char> bytes);

// Whether the bytes are the object's. Of a large object they may be whole pieces from this offset.
[[nodiscard]] bool matches(const Onode& onode, std::span<const char> bytes, size_t offset = 0);

// Empty if the bytes do not decode to the onode's length.
[[nodiscard]] std::optional<std::string> decode(const Onode& onode, std::span<const char> bytes);

// What the object occupies, with its onode.
[[nodiscard]] uint32_t stored_bytes(const Onode& onode);

}  // namespace qufs::store
