// SPDX-License-Identifier: GPL-2.0-only
// The one global structure: the store's identity, and which regions are in use and open.
#pragma once

#include <string>

#include "store/volume.hpp"

namespace qufs::store {

class Superblock {
  public:
    // Reads the better copy, or rebuilds it from the region heads, or formats a blank disk; then
    // identifies the volume. Throws as Store's constructor does.
    Superblock(Volume& volume, const Options& options);

    // One byte for each region, as in SuperblockRecord.
    [[nodiscard]] const std::string& map() const { return map_; }
    [[nodiscard]] uint64_t generation_bound() const { return generation_bound_; }
    // Whether it was rebuilt, in which case generation_bound() knows only the region heads.
    [[nodiscard]] bool rebuilt() const { return rebuilt_; }
    // Whether opening found both copies whole; a torn one is not damage, but must be rewritten.
    [[nodiscard]] bool was_whole() const { return was_whole_; }

    // Reads both copies again. Reports damage that was found at opening, once.
    [[nodiscard]] bool check();

    // Durably. The second copy becomes durable with the volume's next flush.
    void write(std::string map, uint64_t generation_bound);

  private:
    bool load(const Options& options);
    bool rebuild(const Options& options);
    void format(const Options& options);

    Volume& volume_;
    std::string map_;
    uint64_t sequence_ = 0;
    uint64_t generation_bound_ = 0;
    size_t spare_copy_ = 0;  // the other one is whole and durable
    bool rebuilt_ = false;
    bool was_whole_ = true;
    bool was_damaged_ = false;
};

// Fills in the label at the start of the record.
void seal_labelled(std::span<char> record, Label label, const Magic& magic);

// The head at this offset, if it is whole, whichever store it belongs to.
[[nodiscard]] std::optional<RegionHead> parse_head(std::span<const char> block, uint64_t offset);

}  // namespace qufs::store
