// SPDX-License-Identifier: GPL-2.0-only
#include "context/monitor.hpp"

#include <qufs/upcall.h>

#include <algorithm>

#include "context/fields.hpp"

namespace qufs::context {
namespace {

constexpr uint32_t kLink = QUFS_FIELD_BANDWIDTH | QUFS_FIELD_LATENCY;
constexpr uint32_t kDrifting =
    QUFS_FIELD_CPU_LOAD | QUFS_FIELD_MEMORY_LOAD | kLink | QUFS_FIELD_FREE_SPACE;

}  // namespace

Monitor::Monitor(int lower, const std::string& root, Invalidate invalidate, Remote* remote)
    : root_(root),
      is_remote_(remote != nullptr),
      invalidate_(std::move(invalidate)),
      sensors_(lower, root, remote) {}

std::shared_ptr<const policy::Machine> Monitor::current() {
    const std::scoped_lock lock(mutex_);
    if (Clock::now() >= fresh_until_) {
        read();
    }
    return machine_;
}

std::shared_ptr<const policy::Machine> Monitor::refresh() {
    const std::scoped_lock lock(mutex_);
    read();
    return machine_;
}

uint32_t Monitor::lease_ms(uint32_t fields) {
    const uint32_t sensed = fields & QUFS_FIELDS_MACHINE;
    if (sensed == 0) {
        return QUFS_LIFETIME_FOREVER;
    }
    // Twice as long, because the module starts counting only when it has the reply.
    leased_until_ = Clock::now() + 2 * std::chrono::milliseconds(kWatchedLifetimeMs);
    const uint32_t drifting = sensed & kDrifting & ~overridden_;
    if (drifting == 0) {
        return kWatchedLifetimeMs;
    }
    return is_remote_ && (drifting & ~kLink) == 0 ? kLinkLifetimeMs : kDriftingLifetimeMs;
}

void Monitor::watch() {
    const std::scoped_lock lock(mutex_);
    if (Clock::now() < leased_until_.load()) {
        read();
    } else {
        fresh_until_ = {};
    }
}

void Monitor::check(const Overrides& overrides) {
    policy::Machine scratch;
    for (const auto& [key, value] : overrides) {
        set(scratch, key, value);
    }
}

void Monitor::set_overrides(Overrides overrides) {
    const std::scoped_lock lock(mutex_);
    overrides_ = std::move(overrides);
    uint32_t fields = 0;
    for (const auto& [key, value] : overrides_) {
        fields |= field_of(key);
    }
    const uint32_t before = overridden_.exchange(fields);
    if (machine_) {
        read(before | fields);
    }
}

void Monitor::set_places(std::vector<Place> places) {
    const std::scoped_lock lock(mutex_);
    places_ = std::move(places);
    if (machine_) {
        read();
    }
}

void Monitor::read(uint32_t also_invalidate) {
    policy::Machine machine = sensors_.read();
    const Place* place = nullptr;
    if (const auto chosen = overrides_.find("location"); chosen != overrides_.end()) {
        const auto named = std::ranges::find(places_, chosen->second, &Place::name);
        place = named == places_.end() ? nullptr : &*named;
    } else if (!places_.empty()) {
        place = locate(places_, read_attachment(root_));
    }
    if (place != nullptr) {
        machine.location = place->name;
        machine.latitude = place->latitude;
        machine.longitude = place->longitude;
    }
    for (const auto& [key, value] : overrides_) {
        set(machine, key, value);
    }
    if ((overridden_ & QUFS_FIELD_BANDWIDTH) != 0) {
        machine.is_remote = true;
        machine.link_is_stale = false;
    }

    const uint32_t changed = machine_ ? difference(*machine_, machine) & ~kDrifting : 0;
    machine_ = std::make_shared<const policy::Machine>(std::move(machine));
    fresh_until_ = Clock::now() + std::chrono::seconds(1);
    if ((changed | also_invalidate) != 0) {
        invalidate_(changed | also_invalidate);
    }
}

}  // namespace qufs::context
