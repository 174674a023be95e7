// SPDX-License-Identifier: GPL-2.0-only
// One region's state in memory, and the metadata writes that follow from it.
//
// A removed object passes through three stages, and so is never both on disk and overwritten:
//   released  until its removal is durable; it keeps its slot and blocks
//   dead      its slot and blocks are free, and the delete log must outlive its onode
//   erased    its onode is zeros
#pragma once

#include <optional>
#include <vector>

#include "store/block_map.hpp"
#include "store/reader.hpp"

namespace qufs::store {

struct Summary {
    SummaryRecord record;
    std::vector<uint32_t> tags;
    std::string users;

    // Empty unless the area holds a whole summary.
    [[nodiscard]] static std::optional<Summary> parse(const Volume& volume, const Layout& layout,
                                                      std::span<const char> area);
};

class Region {
  public:
    Region(const Layout& layout, RegionState state);
    Region(const Layout& layout, Summary summary);

    [[nodiscard]] const Layout& layout() const { return layout_; }
    [[nodiscard]] RegionState state() const { return state_; }
    void set_state(RegionState state) { state_ = state; }
    // Whether anything has happened since the summary on disk.
    [[nodiscard]] bool changed() const { return changed_; }

    // By slot, up to the last in use; 0 where free.
    [[nodiscard]] const std::vector<uint32_t>& tags() const { return tags_; }
    [[nodiscard]] BlockMap& blocks() { return blocks_; }
    [[nodiscard]] uint32_t free_slots() const { return layout_.slots - used_slots_; }
    [[nodiscard]] uint32_t objects() const { return used_slots_ - released_slots_.size(); }
    [[nodiscard]] uint64_t content_bytes() const { return content_bytes_; }
    [[nodiscard]] uint64_t stored_bytes() const { return stored_bytes_; }
    [[nodiscard]] uint64_t occupied_bytes() const;
    [[nodiscard]] uint64_t stale_bytes() const;
    [[nodiscard]] uint64_t newest_object() const { return newest_object_; }
    // Whether both agree on every slot, block and figure.
    [[nodiscard]] bool same_contents(const Region& other) const;

    // The lowest free slot of a small-block region. There must be one.
    [[nodiscard]] Slot free_slot();
    void add(const PlacedOnode& object, uint32_t tag);
    void release(const PlacedOnode& object);

    // Records the releases in the delete log, or erases their onodes if the log is full.
    void write_releases(const Volume& volume, uint64_t generation, WriteBatch& batch) const;
    void releases_are_durable();

    // Erases the dead onodes and writes the summary. All else must be durable already.
    void write_summary(const Volume& volume, uint64_t generation, WriteBatch& batch) const;
    void summary_is_durable();

    // The head, and an empty delete log.
    void write_head(const Volume& volume, uint64_t first_generation, WriteBatch& batch) const;

    // For a region that was rebuilt by a scan: these slots hold dead onodes or rubbish, and nothing
    // is known of the delete log's end or of which free blocks occupy the disk.
    void set_recovered(std::vector<uint16_t> dead_slots);

    // Gives back the free blocks, and the blocks of erased onodes.
    void discard_stale(Volume& volume);

  private:
    [[nodiscard]] std::vector<BlockRun> blocks_of(const PlacedOnode& object) const;
    [[nodiscard]] bool is_free(Slot slot) const { return slot >= tags_.size() || tags_[slot] == 0; }
    [[nodiscard]] bool is_onode_block_free(Slot slot) const;
    [[nodiscard]] bool releases_fit_log() const;
    [[nodiscard]] std::vector<uint16_t> erasable_slots() const;
    void write_erasures(const Volume& volume, std::vector<uint16_t> slots, WriteBatch& batch) const;
    void erasures_are_durable();

    Layout layout_;
    RegionState state_;
    bool changed_ = false;
    std::vector<uint32_t> tags_;
    BlockMap blocks_;
    uint32_t used_slots_ = 0;
    uint32_t used_onode_blocks_ = 0;
    Slot free_slot_hint_ = 0;  // no lower slot is free
    uint64_t content_bytes_ = 0;
    uint64_t stored_bytes_ = 0;
    uint64_t newest_object_ = 0;

    std::vector<uint16_t> released_slots_;
    std::vector<BlockRun> released_blocks_;
    std::vector<uint16_t> dead_slots_;  // some may be in use again
    std::vector<bool> erased_onode_blocks_;
    uint32_t log_records_ = 0;
};

}  // namespace qufs::store
