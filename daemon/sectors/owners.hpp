// SPDX-License-Identifier: GPL-2.0-only
// Asks the index who owns some sectors, and the lower whether that is still so.
#pragma once

#include "sectors/atlas.hpp"

namespace qufs::sectors {

inline constexpr size_t kLinksMax = 64;

struct Owner {
    Sectors sectors;
    File inode{};
    uint64_t offset = 0;  // in sectors
    bool is_directory = false;
    std::vector<std::string> paths;  // normal, from the lower's root; at most kLinksMax
    bool may_have_others = false;    // it is shared, or has links that were not found
};

// Where a search goes on.
struct Cursor {
    size_t range = 0;
    std::optional<backref::Reference> after{};
};

struct OwnerPage {
    std::vector<Owner> owners;
    std::optional<Cursor> next;
    uint64_t unconfirmed = 0;  // candidates of which the lower could not tell
    bool is_scanned = false;   // the index has had a whole scan
};

// Each owner is cut to the range that it was found for. A page is bounded in time and size.
[[nodiscard]] OwnerPage find_owners(int lower, Atlas& atlas, std::span<const Sectors> ranges,
                                    Cursor cursor);

}  // namespace qufs::sectors
