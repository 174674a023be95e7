// SPDX-License-Identifier: GPL-2.0-only
// The bytes of one version: the root of a tree of store objects. docs/formats/content.md has the
// format.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "store/store.hpp"

namespace qufs::history {

// An object, and what is needed to walk on from it.
struct Part {
    store::Name name;
    uint8_t height = 0;  // 0 for a file's own bytes, which have no children

    bool operator==(const Part&) const = default;
};

// Equal bytes give equal contents, as long as both borrow or neither does.
struct Content {
    uint64_t size = 0;
    // Its parts of height 0 may be missing from the store, and are then read from the live file.
    // Count references to them all the same: they move to the store when they are overwritten.
    bool borrows = false;
    Part root;  // all zeros if the file is

    // At most 43 bytes.
    [[nodiscard]] std::string encode() const;
    // Throws EPROTO for a newer format, and EINVAL for anything else that encode() cannot give.
    [[nodiscard]] static Content decode(std::string_view bytes);

    [[nodiscard]] bool has_root() const { return root.name != store::Name{}; }

    bool operator==(const Content&) const = default;
};

// What the part refers to directly, each once. Throws EIO if the part is missing or damaged.
[[nodiscard]] std::vector<Part> children_of(const store::Store& store, const Part& part);

}  // namespace qufs::history
