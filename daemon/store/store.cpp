// SPDX-License-Identifier: GPL-2.0-only
// The operations on single objects, and Store's side of the locking.
#include "store/store.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {
namespace {

ObjectInfo info_of(const Onode& onode) {
    return {onode.name, onode.kind, onode.content_bytes, stored_bytes(onode),
            Generation{+onode.generation}};
}

OnodeId id_of(const Region& region, Slot slot) {
    return {region.layout().id, static_cast<uint16_t>(slot)};
}

void count(const Region& region, Space& space) {
    ++space.regions;
    const DiskRange whole = region.layout().whole;
    space.end_bytes = std::max(space.end_bytes, whole.offset + whole.bytes);
    space.damaged_regions += region.state() == RegionState::damaged ? 1 : 0;
    space.objects += region.objects();
    space.content_bytes += region.content_bytes();
    space.stored_bytes += region.stored_bytes();
    space.occupied_bytes += region.occupied_bytes();
}

}  // namespace

Store::Engine::Copies Store::Engine::copies_of(const Name& name) const {
    Copies copies;
    for (const OnodeId& id : table_.find(volume_.tag_of(name))) {
        try {
            const std::optional<Onode> onode = reader(region(id.region)).onode(id.slot);
            if (!onode) {
                copies.damaged_onode = true;
            } else if (onode->name == name) {
                copies.found.push_back({&region(id.region), {id.slot, *onode}});
            }
        } catch (const Error& error) {
            copies.read_error = error.what();
        }
    }
    return copies;
}

std::optional<Onode> Store::Engine::intact_copy(const Name& name,
                                                std::optional<OnodeId> except) const {
    for (const auto& [region, object] : copies_of(name).found) {
        if (id_of(*region, object.slot) != except &&
            reader(*region).examine(object, Reader::Proof::checksum) == Reader::Condition::intact) {
            return object.onode;
        }
    }
    return std::nullopt;
}

const Encoded* Store::Engine::pending(const Name& name) const {
    const auto found = pending_by_name_.find(name);
    return found == pending_by_name_.end() ? nullptr : &*found->second;
}

Store::Engine::Listing Store::Engine::objects_in(const Region& region) const {
    const std::vector<uint32_t>& tags = region.tags();
    const auto [onodes, read_error] = reader(region).slots(static_cast<Slot>(tags.size()));
    std::vector<PlacedOnode> objects;
    for (Slot slot = 0; slot < tags.size(); ++slot) {
        if (tags[slot] != 0 && reader(region).is_valid(slot, onodes[slot]) &&
            volume_.tag_of(onodes[slot].name) == tags[slot] &&
            std::ranges::count(table_.find(tags[slot]), id_of(region, slot)) != 0) {
            objects.push_back({slot, onodes[slot]});
        }
    }
    return {std::move(objects), read_error};
}

void Store::Engine::release(Region& region, const PlacedOnode& object) {
    {
        const std::unique_lock lock(index_);
        table_.erase(volume_.tag_of(object.onode.name), id_of(region, object.slot));
    }
    region.release(object);
    touch(region);
}

Store::Store(std::shared_ptr<Disk> disk, const Options& options)
    : engine_(std::make_unique<Engine>(std::move(disk), options)) {}

Store::~Store() = default;

Stored Store::put(Kind kind, std::string_view contents) {
    if (contents.size() > kObjectBytesMax) {
        throw Error(EFBIG, fmt::format("an object of {} bytes is larger than the limit of {}",
                                       contents.size(), kObjectBytesMax));
    }
    Engine& engine = *engine_;
    const Name name = Name::of(kind, contents);
    std::unique_lock writer(engine.writer_);
    const auto existing = [&]() -> std::optional<Onode> {
        engine.volume_.require_writable();
        const Encoded* pending = engine.pending(name);
        return pending != nullptr ? pending->onode : engine.intact_copy(name);
    };
    if (const std::optional<Onode> onode = existing()) {
        return {name, stored_bytes(*onode), false};
    }
    writer.unlock();
    Encoded object = encode(name, kind, contents);
    writer.lock();
    if (const std::optional<Onode> onode = existing()) {
        return {name, stored_bytes(*onode), false};
    }

    const uint32_t bytes = stored_bytes(object.onode);
    engine.add_pending(std::move(object));
    return {name, bytes, true};
}

std::string Store::get(const Name& name) const {
    return get(name, 0, kObjectBytesMax);
}

std::string Store::get(const Name& name, size_t offset, size_t length) const {
    const std::shared_lock lock(engine_->index_);
    if (const Encoded* object = engine_->pending(name)) {
        if (const std::optional<std::string> whole = decode(object->onode, object->bytes())) {
            return whole->substr(std::min(offset, whole->size()), length);
        }
        throw Error(EIO, fmt::format("object {} was damaged in memory", name.hex()));
    }
    if (offset == 0 && length > kSmallObjectBytesMax) {
        for (const OnodeId& id : engine_->table_.find(engine_->volume_.tag_of(name))) {
            const Region& region = engine_->region(id.region);
            if (!region.layout().breed.large) {
                continue;
            }
            if (auto whole = engine_->reader(region).large_contents(id.slot, name)) {
                whole->resize(std::min(length, whole->size()));
                return std::move(*whole);
            }
        }
    }
    Engine::Copies copies = engine_->copies_of(name);
    for (const auto& [region, object] : copies.found) {
        try {
            return engine_->reader(*region).contents(object, offset, length);
        } catch (const Error& error) {
            copies.read_error = error.what();
        }
    }
    if (!copies.read_error.empty()) {
        throw Error(EIO, copies.read_error);
    }
    throw Error(copies.damaged_onode ? EIO : ENOENT,
                fmt::format("object {} {} in {}", name.hex(),
                            copies.damaged_onode ? "has a damaged onode" : "is not",
                            engine_->volume_.disk().name()));
}

std::optional<ObjectInfo> Store::find(const Name& name) const {
    const std::shared_lock lock(engine_->index_);
    if (const Encoded* object = engine_->pending(name)) {
        return engine_->pending_info(*object);
    }
    const Engine::Copies copies = engine_->copies_of(name);
    if (!copies.found.empty()) {
        return info_of(copies.found.front().object.onode);
    }
    if (!copies.read_error.empty()) {
        throw Error(EIO, copies.read_error);
    }
    return std::nullopt;
}

std::optional<Placement> Store::locate(const Name& name) const {
    const std::shared_lock lock(engine_->index_);
    const Engine::Copies copies = engine_->copies_of(name);
    if (copies.found.empty()) {
        return std::nullopt;
    }
    const auto& [region, object] = copies.found.front();
    const Layout& layout = region->layout();
    return Placement{layout.id,
                     layout.whole,
                     {layout.onode_offset(object.slot), sizeof(Onode)},
                     engine_->reader(*region).data_ranges(object)};
}

uint64_t Store::address_of(const Name& name) const {
    const std::shared_lock lock(engine_->index_);
    const std::vector<OnodeId> found = engine_->table_.find(engine_->volume_.tag_of(name));
    return found.empty() ? 0
                         : engine_->region(found[0].region).layout().onode_offset(found[0].slot);
}

std::vector<ObjectInfo> Store::objects_at(DiskRange& range) const {
    const Engine& engine = *engine_;
    const std::lock_guard writer(engine.writer_);
    const uint64_t start = range.offset;
    const uint64_t end = start + range.bytes;
    const auto overlaps = [&](DiskRange other) {
        return other.offset < end && start < other.offset + other.bytes;
    };
    const auto region = std::ranges::find_if(
        engine.regions_, [&](const auto& each) { return each && overlaps(each->layout().whole); });
    range = {end, 0};
    if (region == engine.regions_.end()) {
        return {};
    }
    const Layout& layout = (*region)->layout();
    range.offset = std::min(end, layout.whole.offset + layout.whole.bytes);
    range.bytes = end - range.offset;
    std::vector<ObjectInfo> found;
    for (const PlacedOnode& object : engine.objects_in(**region).objects) {
        if (overlaps({layout.onode_offset(object.slot), sizeof(Onode)}) ||
            std::ranges::any_of(engine.reader(**region).data_ranges(object), overlaps)) {
            found.push_back(info_of(object.onode));
        }
    }
    return found;
}

bool Store::remove(const Name& name) {
    Engine& engine = *engine_;
    const std::lock_guard writer(engine.writer_);
    engine.volume_.require_writable();
    engine.catch_up();
    const Engine::Copies copies = engine.copies_of(name);
    if (!copies.read_error.empty()) {
        throw Error(EIO, copies.read_error);
    }
    for (const auto& [region, object] : copies.found) {
        engine.release(*region, object);
    }
    return engine.remove_pending(name) || !copies.found.empty();
}

Generation Store::sync() {
    const std::lock_guard writer(engine_->writer_);
    engine_->sync();
    return Generation{engine_->generation_ - 1};
}

void Store::for_each(std::optional<Kind> kind, Generation after,
                     const std::function<void(const ObjectInfo&)>& visit) const {
    const Engine& engine = *engine_;
    std::vector<ObjectInfo> found;
    std::unique_lock writer(engine.writer_);
    found.reserve(engine.pending_by_name_.size());
    for (const auto& [name, object] : engine.pending_by_name_) {
        found.push_back(engine.pending_info(*object));
    }
    // A visitor's call may give these their places, and they are not to be seen again there.
    std::set<Name> waiting;
    std::ranges::transform(found, std::inserter(waiting, waiting.end()), &ObjectInfo::name);
    for (size_t next = 0;; ++next) {
        writer.unlock();
        for (const ObjectInfo& info : found) {
            if (info.generation > after && info.kind == kind.value_or(info.kind)) {
                visit(info);
            }
        }
        found.clear();
        writer.lock();
        if (next >= engine.regions_.size()) {
            return;
        }
        const Region* region = engine.regions_[next].get();
        if (region != nullptr && Generation{region->newest_object()} > after) {
            const auto [objects, read_error] = engine.objects_in(*region);
            if (!read_error.empty() && region->state() != RegionState::damaged) {
                throw Error(EIO, read_error);
            }
            for (const PlacedOnode& object : objects) {
                if (!waiting.contains(object.onode.name)) {
                    found.push_back(info_of(object.onode));
                }
            }
        }
    }
}

ObjectInfo Store::Engine::pending_info(const Encoded& object) const {
    ObjectInfo info = info_of(object.onode);
    info.generation = Generation{generation_.load()};
    return info;
}

size_t Store::clean(uint64_t move_bytes_max) {
    const std::lock_guard writer(engine_->writer_);
    engine_->sync();
    return engine_->clean(move_bytes_max);
}

Gathered Store::gather(std::span<const Name> names, bool dry_run) {
    const std::lock_guard writer(engine_->writer_);
    engine_->sync();
    return engine_->gather(names, dry_run);
}

void Store::shrink(Shrinking& progress) {
    const std::lock_guard writer(engine_->writer_);
    engine_->sync();
    engine_->shrink(progress);
}

bool Store::wipe(uint32_t region) {
    const std::lock_guard writer(engine_->writer_);
    engine_->sync();
    if (region >= engine_->regions_.size()) {
        return false;
    }
    engine_->wipe(static_cast<RegionId>(region));
    return true;
}

CheckReport Store::check() {
    const std::lock_guard writer(engine_->writer_);
    return engine_->check();
}

Space Store::space() const {
    const std::lock_guard writer(engine_->writer_);
    return engine_->space();
}

Space Store::Engine::space() {
    if (!census_) {
        Census census;
        for (const std::unique_ptr<Region>& region : regions_) {
            if (region && region->state() == RegionState::closed) {
                count(*region, census.closed);
            } else if (region) {
                census.others.push_back(region.get());
            }
        }
        census_ = std::move(census);
    }
    Space space = census_->closed;
    for (const Region* region : census_->others) {
        count(*region, space);
    }
    space.objects += pending_.size();
    space.content_bytes += pending_content_bytes_;
    space.stored_bytes += pending_bytes_;
    space.occupied_bytes +=
        pending_bytes_ + 2 * whole_blocks(sizeof(SuperblockRecord) + regions_.size());
    space.capacity_bytes = volume_.disk().shape().capacity_bytes;
    space.region_bytes = volume_.label().region_bytes;
    return space;
}

}  // namespace qufs::store
