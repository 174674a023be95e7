// SPDX-License-Identifier: GPL-2.0-only
// For each slot, the record with the greater generation is right: an onode that is no newer than
// the summary lives only if the summary says so, and no onode outlives a later delete record. What
// the summary cannot vouch for must prove itself by its data. Since objects are named by their
// contents, one that is wrongly kept is merely an orphan.
#include "store/recovery.hpp"

#include <algorithm>

#include "io/error.hpp"
#include "io/text.hpp"
#include "store/superblock.hpp"

namespace qufs::store {
namespace {

std::optional<RegionHead> own_head(const Volume& volume, const Layout& layout,
                                   std::span<const char> block) {
    const std::optional<RegionHead> head = parse_head(block, layout.head.offset);
    const bool own =
        head && head->label.uuid == volume.label().uuid && head->breed == layout.breed.bits();
    return own ? head : std::nullopt;
}

class Scan {
  public:
    Scan(const Volume& volume, const Layout& layout, RegionState state)
        : volume_(volume), layout_(layout), reader_(volume, layout), state_(state) {
        damage_.region = layout.id;
        read_head_and_summary();
        read_delete_log();
        read_onodes();
    }

    Recovered judge(Scrutiny scrutiny) {
        const bool trusting =
            scrutiny == Scrutiny::crash && state_ == RegionState::open && causes_.empty();
        result_.region = std::make_unique<Region>(layout_, RegionState::open);
        std::vector<uint16_t> dead;
        for (Slot slot = 0; slot < layout_.slots; ++slot) {
            const PlacedOnode object{slot, onodes_[slot]};
            if (lives(object, trusting)) {
                result_.region->add(object, volume_.tag_of(object.onode.name));
                result_.objects.push_back(object);
            } else if (!is_zero(bytes_of(object.onode))) {
                dead.push_back(static_cast<uint16_t>(slot));
            }
        }
        result_.region->set_recovered(std::move(dead));
        if (!damage_.lost.empty()) {
            causes_.emplace_back("damaged data");
        }
        if (damage_.lost_unnamed != 0) {
            causes_.emplace_back("damaged onodes");
        }
        if (state_ == RegionState::damaged && causes_.empty()) {
            causes_.emplace_back("damage that was found earlier");
        }
        if (!causes_.empty()) {
            damage_.cause = join(causes_);
            result_.damage = std::move(damage_);
            result_.region->set_state(RegionState::damaged);
        }
        return std::move(result_);
    }

  private:
    void note_unreadable() {
        if (std::ranges::count(causes_, "read errors") == 0) {
            causes_.emplace_back("read errors");
        }
    }

    // What cannot be read counts as rubbish.
    std::string read(BlockClass block_class, DiskRange area) {
        std::string bytes(area.bytes, 0);
        try {
            volume_.read(layout_, block_class, area.offset, bytes);
        } catch (const Error&) {
            note_unreadable();
            std::ranges::fill(bytes, -1);
        }
        return bytes;
    }

    void read_head_and_summary() {
        if (const auto head =
                own_head(volume_, layout_, read(BlockClass::region_head, layout_.head))) {
            result_.first_generation = head->first_generation;
        } else {
            causes_.emplace_back("damaged head");
        }
        summary_ =
            Summary::parse(volume_, layout_, read(BlockClass::region_summary, layout_.summary));
        settled_ = summary_ ? +summary_->record.generation : result_.first_generation - 1;
        result_.newest_generation = settled_;
        // A power cut may tear the summary of an open region.
        if (!summary_ && state_ != RegionState::open) {
            causes_.emplace_back("damaged summary");
        }
    }

    void read_delete_log() {
        const std::string log = read(BlockClass::delete_log, layout_.log);
        deleted_.resize(layout_.slots);
        bool whole = true;
        for (size_t at = 0; at < log.size(); at += sizeof(DeleteRecord)) {
            const auto record = record_at<DeleteRecord>(log, at);
            if (is_zero(bytes_of(record))) {
                continue;
            }
            if (record.slot >= layout_.slots ||
                record.checksum != volume_.checksum_of(bytes_of(record), layout_.log.offset + at)) {
                whole = false;
                continue;
            }
            deleted_[record.slot] = std::max<uint64_t>(deleted_[record.slot], record.generation);
            saw(record.generation);
        }
        if (!whole) {
            causes_.emplace_back("damaged delete log");
        }
    }

    void read_onodes() {
        Slots slots = reader_.slots(layout_.slots);
        if (!slots.read_error.empty()) {
            note_unreadable();
        }
        onodes_ = std::move(slots.onodes);
        for (Slot slot = 0; slot < layout_.slots; ++slot) {
            if (reader_.is_valid(slot, onodes_[slot])) {
                saw(onodes_[slot].generation);
            }
        }
    }

    void saw(uint64_t generation) {
        result_.newest_generation = std::max(result_.newest_generation, generation);
    }

    bool lives(const PlacedOnode& object, bool trusting) {
        const auto& [slot, onode] = object;
        const uint32_t listed = summary_ && slot < summary_->tags.size() ? summary_->tags[slot] : 0;
        const bool valid = reader_.is_valid(slot, onode);
        const bool recent = valid && onode.generation > settled_ && state_ != RegionState::closed;
        const bool unlisted_suspect = valid && !summary_ && onode.generation > settled_;
        if (!recent && !unlisted_suspect && (!valid || listed != volume_.tag_of(onode.name))) {
            // Outside a closed region, zeros may be an erasure that is newer than the summary.
            const bool erased = state_ != RegionState::closed && is_zero(bytes_of(onode));
            damage_.lost_unnamed += listed != 0 && deleted_[slot] <= settled_ && !erased ? 1 : 0;
            return false;
        }
        if (deleted_[slot] >= onode.generation) {
            return false;
        }
        if (trusting && !recent) {
            return true;
        }
        const Reader::Condition condition =
            reader_.examine(object, trusting ? Reader::Proof::checksum : Reader::Proof::name);
        if (condition == Reader::Condition::intact) {
            return true;
        }
        if (condition == Reader::Condition::unreadable) {
            note_unreadable();
        }
        // Only the last generation can have been cut short, and that leaves its data readable.
        if (!recent || onode.generation < result_.newest_generation ||
            condition == Reader::Condition::unreadable) {
            damage_.lost.push_back(onode.name);
        }
        return false;
    }

    const Volume& volume_;
    const Layout& layout_;
    Reader reader_;
    RegionState state_;
    std::optional<Summary> summary_;
    uint64_t settled_ = 0;           // the summary's generation, or the last before the head's
    std::vector<uint64_t> deleted_;  // by slot, the greatest generation in the delete log
    std::vector<Onode> onodes_;
    std::vector<std::string> causes_;
    RegionDamage damage_;
    Recovered result_;
};

}  // namespace

std::unique_ptr<Region> load_region(const Volume& volume, const Layout& layout) {
    const Buffer head(layout.head.bytes);
    const Buffer area(layout.summary.bytes);
    ReadBatch batch;
    batch.add(layout, BlockClass::region_head, layout.head.offset, head.span());
    batch.add(layout, BlockClass::region_summary, layout.summary.offset, area.span());
    try {
        volume.read(batch);
    } catch (const Error&) {
        return nullptr;
    }
    std::optional<Summary> summary = Summary::parse(volume, layout, area.span());
    if (!summary || !own_head(volume, layout, head.span())) {
        return nullptr;
    }
    return std::make_unique<Region>(layout, std::move(*summary));
}

Recovered recover_region(const Volume& volume, const Layout& layout, RegionState state,
                         Scrutiny scrutiny) {
    return Scan(volume, layout, state).judge(scrutiny);
}

}  // namespace qufs::store
