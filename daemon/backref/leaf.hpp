// SPDX-License-Identifier: GPL-2.0-only
// A leaf: groups of a few sorted records, each record stored as its difference from the one before.
// The groups' spans come first and together, so a search touches only the groups that it needs.
#pragma once

#include <span>
#include <string>

#include "backref/record.hpp"
#include "io/varint.hpp"

namespace qufs::backref {

inline constexpr size_t kGroupRecords = 32;

class LeafWriter {
  public:
    // Adds a group, unless the leaf would then be larger than this.
    [[nodiscard]] bool add(std::span<const Record> group, size_t bytes_max);

    [[nodiscard]] Blocks span() const { return span_; }
    [[nodiscard]] std::string bytes() const;

  private:
    Blocks span_{0, 0};
    uint64_t last_first_ = 0;
    std::string directory_;
    std::string groups_;
};

class LeafReader {
  public:
    LeafReader() = default;
    // The bytes are borrowed.
    explicit LeafReader(std::string_view bytes);

    // Decodes the next records that overlap the blocks, and returns how many they are: 0 at the
    // end.
    [[nodiscard]] size_t next(Blocks wanted, std::span<Record, kGroupRecords> records);

  private:
    static constexpr const char* kWhat = "a leaf of back references";

    VarintReader groups_{{}, kWhat};
    VarintReader directory_{{}, kWhat};
    uint64_t first_ = 0;  // of the last group
};

}  // namespace qufs::backref
