// SPDX-License-Identifier: GPL-2.0-only
// Reads onodes and objects from a region. Thread-safe, as long as the object is not freed
// meanwhile.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "store/volume.hpp"

namespace qufs::store {

struct PlacedOnode {
    Slot slot = 0;
    Onode onode;
};

struct Slots {
    std::vector<Onode> onodes;  // all ones where they could not be read
    std::string read_error;
};

class Reader {
  public:
    Reader(const Volume& volume, const Layout& layout) : volume_(volume), layout_(layout) {}

    // Whether this is a whole and sane onode for this slot, dead or alive.
    [[nodiscard]] bool is_valid(Slot slot, const Onode& onode) const;

    // Empty unless valid.
    [[nodiscard]] std::optional<Onode> onode(Slot slot) const;
    // Whatever lies in the first so many slots. A bad sector costs only its own block.
    [[nodiscard]] Slots slots(Slot count) const;

    [[nodiscard]] std::vector<DiskRange> data_ranges(const PlacedOnode& object) const;

    // These throw EIO unless the checksums match.
    [[nodiscard]] Buffer encoded(const PlacedOnode& object) const;
    [[nodiscard]] std::string contents(const PlacedOnode& object, size_t offset,
                                       size_t length) const;

    // A large object and its onode in one transfer. Empty unless the slot has this name, intact.
    [[nodiscard]] std::optional<std::string> large_contents(Slot slot, const Name& name) const;

    // Whether the data can be read and has its checksum, and if asked also its SHA-256.
    enum class Proof { checksum, name };
    enum class Condition { intact, damaged, unreadable };
    [[nodiscard]] Condition examine(const PlacedOnode& object, Proof proof) const;

  private:
    void read_slots(Slot first, std::span<Onode> onodes) const;
    [[nodiscard]] Buffer pieces(const PlacedOnode& object, size_t begin, size_t end) const;
    [[noreturn]] void throw_damaged(const Onode& onode) const;

    const Volume& volume_;
    const Layout& layout_;
};

}  // namespace qufs::store
