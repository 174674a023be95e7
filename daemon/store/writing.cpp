// SPDX-License-Identifier: GPL-2.0-only
// From put() to the disk. Objects wait in memory until a sync, or until they make a batch, which is
// then written behind the caller while it hashes and compresses the next.
#include "io/error.hpp"
#include "store/engine.hpp"

namespace qufs::store {
namespace {

constexpr uint64_t kBatchBytes = 4 << 20;

// Some may have reached the disk, so they go the way of any removed object.
void take_back(const auto& placed) {
    for (const auto& [region, object] : placed) {
        region->release(object);
    }
}

}  // namespace

void Store::Engine::take_off(const Objects& objects, const Aim& aim, std::launch launch,
                             Flight& flight) {
    try {
        place(objects, aim, flight);
        publish_map();
        flight.writing = volume_.start(flight.batch, launch);
    } catch (...) {
        take_back(flight.placed);
        throw;
    }
}

void Store::Engine::land(Flight& flight) {
    try {
        volume_.finish(std::move(flight.writing));
    } catch (...) {
        take_back(flight.placed);
        throw;
    }
    const std::unique_lock lock(index_);
    for (const auto& [region, object] : flight.placed) {
        table_.insert(region->tags()[object.slot],
                      {region->layout().id, static_cast<uint16_t>(object.slot)});
        unsummarised_bytes_ += stored_bytes(object.onode);
    }
}

void Store::Engine::write_objects(const Objects& objects, const Aim& aim) {
    Flight flight;
    take_off(objects, aim, std::launch::deferred, flight);
    land(flight);
}

void Store::Engine::add_pending(Encoded object) {
    const Onode onode = object.onode;
    if (pending_bytes_ + stored_bytes(onode) > kBatchBytes) {
        write_behind();
    }
    const std::unique_lock lock(index_);
    pending_by_name_[onode.name] = pending_.insert(pending_.end(), std::move(object));
    pending_bytes_ += stored_bytes(onode);
    pending_content_bytes_ += onode.content_bytes;
}

bool Store::Engine::remove_pending(const Name& name) {
    const auto found = pending_by_name_.find(name);
    if (found == pending_by_name_.end()) {
        return false;
    }
    const std::unique_lock lock(index_);
    pending_bytes_ -= stored_bytes(found->second->onode);
    pending_content_bytes_ -= found->second->onode.content_bytes;
    pending_.erase(found->second);
    pending_by_name_.erase(found);
    return true;
}

void Store::Engine::write_behind() {
    // After a failure for space more than a batch is waiting, and the caller must hear of it.
    if (!catch_up() || pending_bytes_ > kBatchBytes) {
        write_pending();
        return;
    }
    checkpoint_if_due();
    auto flight = std::make_unique<Flight>();
    try {
        const std::launch launch = volume_.disk().shape().waits
                                       ? std::launch::async | std::launch::deferred
                                       : std::launch::deferred;
        take_off(pending_, {}, launch, *flight);
    } catch (const Error& error) {
        if (error.code() != ENOSPC) {
            throw;
        }
        write_pending();
        return;
    }
    flight->objects.splice(flight->objects.end(), pending_);
    pending_bytes_ = pending_content_bytes_ = 0;
    flight_ = std::move(flight);
}

bool Store::Engine::catch_up() {
    const std::unique_ptr<Flight> flight = std::move(flight_);
    if (!flight) {
        return true;
    }
    const auto wait_again = [&] {
        for (const Encoded& object : flight->objects) {
            pending_bytes_ += stored_bytes(object.onode);
            pending_content_bytes_ += object.onode.content_bytes;
        }
        pending_.splice(pending_.begin(), flight->objects);
    };
    try {
        land(*flight);
    } catch (const Error& error) {
        wait_again();
        if (error.code() != ENOSPC) {
            throw;
        }
        return false;
    } catch (...) {
        wait_again();
        throw;
    }
    const std::unique_lock lock(index_);
    for (const Encoded& object : flight->objects) {
        pending_by_name_.erase(object.onode.name);
    }
    return true;
}

void Store::Engine::write_pending() {
    catch_up();
    for (bool retried = false; !pending_.empty(); retried = true) {
        try {
            write_objects(pending_, {});
        } catch (const Error& error) {
            if (error.code() != ENOSPC) {
                throw;
            }
            // Frees what was removed, and what the failed attempt took. In a sparse file the holes
            // are then free for any breed; on a device only whole regions are.
            const bool sparse = volume_.disk().shape().sparse;
            clean(sparse || retried ? 0 : 4 * uint64_t{volume_.label().region_bytes});
            if (retried) {
                throw;
            }
            continue;
        }
        const std::unique_lock lock(index_);
        pending_by_name_.clear();
        pending_.clear();
        pending_bytes_ = pending_content_bytes_ = 0;
    }
}

}  // namespace qufs::store
