// SPDX-License-Identifier: GPL-2.0-only
#include "store/region.hpp"

#include <algorithm>

#include "io/error.hpp"
#include "store/superblock.hpp"

namespace qufs::store {
namespace {

template <typename Record>
void seal(const Volume& volume, Record& record, uint64_t offset) {
    record.checksum = volume.checksum_of(bytes_of(record), offset);
}

}  // namespace

std::optional<Summary> Summary::parse(const Volume& volume, const Layout& layout,
                                      std::span<const char> area) {
    const auto record = record_at<SummaryRecord>(area);
    if (record.slots > layout.slots || record.blocks > layout.blocks) {
        return std::nullopt;
    }
    const size_t users_offset = sizeof(record) + record.slots * sizeof(Le32);
    if (record.checksum !=
        volume.checksum_of(area.first(users_offset + record.blocks), layout.summary.offset)) {
        return std::nullopt;
    }
    Summary summary{record, std::vector<uint32_t>(record.slots),
                    std::string(area.data() + users_offset, record.blocks)};
    for (Slot slot = 0; slot < record.slots; ++slot) {
        summary.tags[slot] = record_at<Le32>(area, sizeof(record) + slot * sizeof(Le32));
    }
    return summary;
}

Region::Region(const Layout& layout, RegionState state)
    : layout_(layout), state_(state), blocks_(layout.blocks) {}

Region::Region(const Layout& layout, Summary summary)
    : layout_(layout),
      state_(RegionState::closed),
      tags_(std::move(summary.tags)),
      blocks_(layout.blocks, summary.users),
      used_slots_(tags_.size() - std::ranges::count(tags_, 0U)),
      content_bytes_(summary.record.content_bytes),
      stored_bytes_(summary.record.stored_bytes),
      newest_object_(summary.record.newest_object) {
    for (Slot slot = 0; slot < tags_.size(); slot += kOnodesPerBlock) {
        used_onode_blocks_ += is_onode_block_free(slot) ? 0 : 1;
    }
}

uint64_t Region::occupied_bytes() const {
    const uint64_t blocks = layout_.blocks - blocks_.free_blocks() + used_onode_blocks_;
    return layout_.front().bytes +
           (layout_.breed.large ? stored_bytes_ : blocks * kSmallBlockBytes);
}

uint64_t Region::stale_bytes() const {
    return uint64_t{blocks_.stale_blocks()} * layout_.block_stride();
}

bool Region::same_contents(const Region& other) const {
    return tags_ == other.tags_ && std::ranges::equal(blocks_.users(), other.blocks_.users()) &&
           content_bytes_ == other.content_bytes_ && stored_bytes_ == other.stored_bytes_;
}

bool Region::is_onode_block_free(Slot slot) const {
    const Slot first = slot - slot % kOnodesPerBlock;
    for (Slot other = first; other < first + kOnodesPerBlock; ++other) {
        if (!is_free(other)) {
            return false;
        }
    }
    return true;
}

std::vector<BlockRun> Region::blocks_of(const PlacedOnode& object) const {
    if (layout_.breed.large) {
        return {{object.slot, 1}};
    }
    std::vector<BlockRun> runs;
    for (size_t index = 0; index < object.onode.extent_count; ++index) {
        const auto extent = object.onode.item<Extent>(index);
        const uint32_t first = extent.offset / kSmallBlockBytes;
        runs.push_back({first, blocks_for(extent.offset + extent.bytes) - first});
    }
    return runs;
}

Slot Region::free_slot() {
    while (!is_free(free_slot_hint_)) {
        ++free_slot_hint_;
    }
    return free_slot_hint_;
}

void Region::add(const PlacedOnode& object, uint32_t tag) {
    used_onode_blocks_ += is_onode_block_free(object.slot) ? 1 : 0;
    tags_.resize(std::max<size_t>(tags_.size(), object.slot + 1));
    tags_[object.slot] = tag;
    ++used_slots_;
    for (const BlockRun& run : blocks_of(object)) {
        blocks_.add_user(run);
    }
    content_bytes_ += object.onode.content_bytes;
    stored_bytes_ += store::stored_bytes(object.onode);
    newest_object_ = std::max<uint64_t>(newest_object_, object.onode.generation);
    changed_ = true;
}

void Region::release(const PlacedOnode& object) {
    released_slots_.push_back(static_cast<uint16_t>(object.slot));
    std::ranges::copy(blocks_of(object), std::back_inserter(released_blocks_));
    content_bytes_ -= object.onode.content_bytes;
    stored_bytes_ -= store::stored_bytes(object.onode);
    changed_ = true;
}

bool Region::releases_fit_log() const {
    return (log_records_ + released_slots_.size()) * sizeof(DeleteRecord) <= layout_.log.bytes &&
           state_ != RegionState::damaged;
}

void Region::write_releases(const Volume& volume, uint64_t generation, WriteBatch& batch) const {
    if (!releases_fit_log()) {
        // What seems dead in a damaged region may only be out of reach, and waits for a repair.
        write_erasures(volume, state_ == RegionState::damaged ? released_slots_ : erasable_slots(),
                       batch);
        return;
    }
    uint64_t offset = layout_.log.offset + log_records_ * sizeof(DeleteRecord);
    for (const uint16_t slot : released_slots_) {
        DeleteRecord record{{}, slot, {}, generation};
        seal(volume, record, offset);
        batch.copy(layout_, BlockClass::delete_log, offset, bytes_of(record));
        offset += sizeof(record);
    }
}

void Region::releases_are_durable() {
    const bool logged = releases_fit_log();
    for (const uint16_t slot : released_slots_) {
        tags_[slot] = 0;
        --used_slots_;
        used_onode_blocks_ -= is_onode_block_free(slot) ? 1 : 0;
        free_slot_hint_ = std::min<Slot>(free_slot_hint_, slot);
        dead_slots_.push_back(slot);
        ++log_records_;
    }
    while (!tags_.empty() && tags_.back() == 0) {
        tags_.pop_back();
    }
    for (const BlockRun& run : released_blocks_) {
        blocks_.drop_user(run);
    }
    released_slots_ = std::vector<uint16_t>();
    released_blocks_ = std::vector<BlockRun>();
    if (!logged && state_ != RegionState::damaged) {
        erasures_are_durable();
    }
}

std::vector<uint16_t> Region::erasable_slots() const {
    std::vector<uint16_t> slots = released_slots_;
    std::ranges::copy_if(dead_slots_, std::back_inserter(slots),
                         [&](Slot slot) { return is_free(slot); });
    return slots;
}

void Region::write_erasures(const Volume& volume, std::vector<uint16_t> slots,
                            WriteBatch& batch) const {
    std::ranges::sort(slots);
    slots.erase(std::unique(slots.begin(), slots.end()), slots.end());

    // Zeros written over a hole would need space, which a full disk does not have.
    std::vector<Onode> found(slots.size());
    ReadBatch reads;
    for (size_t index = 0; index < slots.size(); ++index) {
        reads.add(layout_, BlockClass::onode, layout_.onode_offset(slots[index]),
                  bytes_of(found[index]));
    }
    bool readable = true;
    try {
        volume.read(reads);
    } catch (const Error&) {
        readable = false;
    }
    const Onode zeros;
    for (size_t index = 0; index < slots.size(); ++index) {
        if (!readable || !is_zero(bytes_of(found[index]))) {
            batch.copy(layout_, BlockClass::onode, layout_.onode_offset(slots[index]),
                       bytes_of(zeros));
        }
    }
}

void Region::erasures_are_durable() {
    if (!layout_.breed.large && !dead_slots_.empty()) {
        erased_onode_blocks_.resize(layout_.slots / kOnodesPerBlock);
        for (const Slot slot : dead_slots_) {
            erased_onode_blocks_[slot / kOnodesPerBlock] = true;
        }
    }
    dead_slots_ = std::vector<uint16_t>();
    log_records_ = 0;
}

void Region::write_summary(const Volume& volume, uint64_t generation, WriteBatch& batch) const {
    write_erasures(volume, erasable_slots(), batch);
    SummaryRecord record;
    record.slots = static_cast<uint32_t>(tags_.size());
    record.blocks = layout_.blocks;
    record.generation = generation;
    record.newest_object = newest_object_;
    record.content_bytes = content_bytes_;
    record.stored_bytes = stored_bytes_;
    const std::vector<Le32> tags(tags_.begin(), tags_.end());
    std::string bytes(bytes_of(record).data(), sizeof(record));
    bytes.append(reinterpret_cast<const char*>(tags.data()), tags.size() * sizeof(Le32));
    bytes.append(blocks_.users().data(), blocks_.users().size());
    record.checksum = volume.checksum_of(bytes, layout_.summary.offset);
    std::ranges::copy(bytes_of(record), bytes.begin());
    // Always the whole area, so that from the first time on it needs no more space.
    bytes.resize(layout_.summary.bytes);
    batch.copy(layout_, BlockClass::region_summary, layout_.summary.offset, bytes);
}

void Region::summary_is_durable() {
    erasures_are_durable();
    changed_ = false;
}

void Region::write_head(const Volume& volume, uint64_t first_generation, WriteBatch& batch) const {
    RegionHead head;
    head.first_generation = first_generation;
    head.region = static_cast<uint16_t>(layout_.id);
    head.breed = layout_.breed.bits();
    seal_labelled(bytes_of(head), volume.label(), kRegionMagic);
    std::string block(bytes_of(head).data(), sizeof(head));
    block.resize(layout_.head.bytes);
    batch.copy(layout_, BlockClass::region_head, layout_.head.offset, block);
    batch.copy(layout_, BlockClass::delete_log, layout_.log.offset,
               std::string(layout_.log.bytes, 0));
}

void Region::set_recovered(std::vector<uint16_t> dead_slots) {
    dead_slots_ = std::move(dead_slots);
    log_records_ = layout_.log.bytes / sizeof(DeleteRecord);
    blocks_.mark_all_free_stale();
    if (!layout_.breed.large) {
        erased_onode_blocks_.assign(layout_.slots / kOnodesPerBlock, true);
    }
    changed_ = true;
}

void Region::discard_stale(Volume& volume) {
    const uint64_t stride = layout_.block_stride();
    for (const BlockRun& run : blocks_.take_stale()) {
        volume.discard(layout_, {layout_.data.offset + run.first * stride, run.count * stride});
    }
    Slot first = 0;
    for (Slot block = 0; block <= erased_onode_blocks_.size(); ++block) {
        if (block < erased_onode_blocks_.size() && erased_onode_blocks_[block] &&
            is_onode_block_free(block * kOnodesPerBlock)) {
            continue;
        }
        if (first < block) {
            volume.discard(layout_, {layout_.onodes.offset + first * kSmallBlockBytes,
                                     (block - first) * kSmallBlockBytes});
        }
        first = block + 1;
    }
    erased_onode_blocks_ = std::vector<bool>();
}

}  // namespace qufs::store
