// SPDX-License-Identifier: GPL-2.0-only
// The operations on single objects, and Store's side of the locking.
#include "store/store.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {
namespace {

// Objects wait for their places until this much is pending.
constexpr uint64_t kPendingBytesMax = 4 << 20;

ObjectInfo info_of(const Onode& onode) {
    return {onode.name, onode.kind, onode.content_bytes, stored_bytes(onode),
            Generation{+onode.generation}};
}

OnodeId id_of(const Region& region, Slot slot) {
    return {region.layout().id, static_cast<uint16_t>(slot)};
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
            reader(*region).is_intact(object, Reader::Proof::checksum)) {
            return object.onode;
        }
    }
    return std::nullopt;
}

const Encoded* Store::Engine::pending(const Name& name) const {
    const auto found = pending_by_name_.find(name);
    return found == pending_by_name_.end() ? nullptr : &*found->second;
}

std::vector<PlacedOnode> Store::Engine::objects_in(const Region& region) const {
    const std::vector<uint32_t>& tags = region.tags();
    const std::vector<Onode> onodes = reader(region).slots(0, static_cast<Slot>(tags.size()));
    std::vector<PlacedOnode> objects;
    for (Slot slot = 0; slot < tags.size(); ++slot) {
        if (tags[slot] != 0 && reader(region).is_valid(slot, onodes[slot]) &&
            volume_.tag_of(onodes[slot].name) == tags[slot] &&
            std::ranges::count(table_.find(tags[slot]), id_of(region, slot)) != 0) {
            objects.push_back({slot, onodes[slot]});
        }
    }
    return objects;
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
    if (engine.pending_bytes_ + bytes > kPendingBytesMax) {
        engine.write_pending();
        engine.checkpoint_if_due();
    }
    const std::unique_lock lock(engine.index_);
    engine.pending_by_name_[name] =
        engine.pending_.insert(engine.pending_.end(), std::move(object));
    engine.pending_bytes_ += bytes;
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

bool Store::remove(const Name& name) {
    Engine& engine = *engine_;
    const std::lock_guard writer(engine.writer_);
    engine.volume_.require_writable();
    const Engine::Copies copies = engine.copies_of(name);
    if (!copies.read_error.empty()) {
        throw Error(EIO, copies.read_error);
    }
    for (const auto& [region, object] : copies.found) {
        engine.release(*region, object);
    }
    const auto pending = engine.pending_by_name_.find(name);
    if (pending == engine.pending_by_name_.end()) {
        return !copies.found.empty();
    }
    const std::unique_lock lock(engine.index_);
    engine.pending_bytes_ -= stored_bytes(pending->second->onode);
    engine.pending_.erase(pending->second);
    engine.pending_by_name_.erase(pending);
    return true;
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
    for (const Encoded& object : engine.pending_) {
        found.push_back(engine.pending_info(object));
    }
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
            for (const PlacedOnode& object : engine.objects_in(*region)) {
                found.push_back(info_of(object.onode));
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

CheckReport Store::check() {
    const std::lock_guard writer(engine_->writer_);
    return engine_->check();
}

Space Store::space() const {
    const Engine& engine = *engine_;
    const std::lock_guard writer(engine.writer_);
    Space space;
    space.objects = engine.pending_.size();
    space.stored_bytes = engine.pending_bytes_;
    space.occupied_bytes =
        engine.pending_bytes_ + 2 * whole_blocks(sizeof(SuperblockRecord) + engine.regions_.size());
    space.capacity_bytes = engine.volume_.disk().shape().capacity_bytes;
    space.region_bytes = engine.volume_.label().region_bytes;
    for (const Encoded& object : engine.pending_) {
        space.content_bytes += object.onode.content_bytes;
    }
    for (const std::unique_ptr<Region>& region : engine.regions_) {
        if (region) {
            ++space.regions;
            space.objects += region->objects();
            space.content_bytes += region->content_bytes();
            space.stored_bytes += region->stored_bytes();
            space.occupied_bytes += region->occupied_bytes();
        }
    }
    return space;
}

}  // namespace qufs::store
