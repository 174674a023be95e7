// SPDX-License-Identifier: GPL-2.0-only
// The writer's care for space: the budget, draining the free logs, and giving way.
#include <algorithm>

#include "history/writer.hpp"
#include "io/arithmetic.hpp"

namespace qufs::history {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kGibibyte = uint64_t{1} << 30;
constexpr auto kReliefTime = 4s;

}  // namespace

uint64_t Writer::free_bytes() const {
    if (core_.parts.free_bytes) {
        return core_.parts.free_bytes();
    }
    const store::Space space = core_.store->space();
    return minus(space.capacity_bytes > 0 ? space.capacity_bytes : kUnlimitedBytes,
                 space.occupied_bytes);
}

Limits Writer::limits() const {
    const Settings wanted = settings();
    if (!writable_) {
        return {kUnlimitedBytes, wanted.borrow_bytes, kUnlimitedBytes, kUnlimitedBytes,
                kUnlimitedBytes};
    }
    const store::Space space = core_.store->space();
    const uint64_t capacity = space.capacity_bytes > 0 ? space.capacity_bytes : kUnlimitedBytes;
    const bool shared = static_cast<bool>(core_.parts.free_bytes);
    const uint64_t free = free_bytes();
    // What history leaves free: for the user's files, or for the store to clean its regions in.
    const uint64_t reserve = shared ? reserve_of(capacity) : capacity / 5;
    const uint64_t usual =
        shared ? std::max(capacity / 10, std::min(capacity / 2, kGibibyte)) : capacity;
    const uint64_t budget = wanted.budget_bytes > 0 ? wanted.budget_bytes : usual;
    const uint64_t spare = shared && core_.hooks.spare_bytes ? core_.hooks.spare_bytes() : 0;
    const uint64_t room = minus(space.occupied_bytes + free + spare, reserve);
    return {
        .budget_bytes = std::min(budget, minus(room, core_.held_bytes)),
        .borrow_bytes = wanted.borrow_bytes,
        .stored_bytes_max = space.stored_bytes + minus(free, reserve / 4),
        .occupied_bytes_max = std::min(budget + core_.held_bytes, room),
        .free_bytes = shared ? free : kUnlimitedBytes,
    };
}

// Longer than any history, and short enough to count in nanoseconds.
std::chrono::seconds Writer::keep_all() const {
    return std::min<std::chrono::seconds>(settings().keep_all, 24h * 365 * 100);
}

bool Writer::note_owed() {
    const auto lock = core_.catalog->lock();
    const References& references = core_.references;
    owes_frees_ = core_.snapshots.owes_scan() || retention_.owes_sweep() ||
                  references.drops().size() + references.frees().size() > 0;
    return owes_frees_;
}

// The logs are left to fill while a scan or a sweep feeds them, which makes for longer passes.
void Writer::reclaim_step() {
    const size_t entries = std::max<size_t>(settings().step_entries >> thrift_, 1);
    auto lock = core_.catalog->lock();
    const bool is_feeding = core_.snapshots.owes_scan() || retention_.owes_sweep();
    if (core_.snapshots.owes_scan()) {
        core_.snapshots.scan(entries);
    } else if (is_feeding) {
        retention_.sweep_on(entries);
    }
    lock.unlock();
    const bool batches = settings().batches && thrift_ == 0;
    checkpoint(is_feeding && batches ? 0 : entries);
}

bool Writer::reclaim() {
    if (!writable_) {
        return false;
    }
    attempt(
        [&] {
            if (note_owed()) {
                reclaim_step();
            }
        },
        Ballast::last);
    return owes_frees_;
}

// In steps, since what a step frees is only estimated. It ends a tenth below the budget. Unless
// space is short, what is in the logs already is left to the caller's pacing.
void Writer::keep_to_budget(bool at_once) {
    for (;;) {
        const uint64_t occupied = core_.store->space().occupied_bytes;
        const Limits room = limits();
        const uint64_t most = minus(room.occupied_bytes_max, wanted_bytes_);
        if (occupied <= most || std::pair(occupied, most) == stuck_at_) {
            return;
        }
        const bool can_wait = !at_once && occupied - most < most / 4 &&
                              free_bytes() > 4 * (occupied - most) + room.budget_bytes / 4;
        if (note_owed()) {
            if (can_wait) {
                return;
            }
            reclaim_step();
            continue;
        }
        const uint64_t revision = core_.catalog->revision();
        retention_.make_room(occupied - most + room.budget_bytes / 10, room.budget_bytes);
        if (core_.catalog->revision() == revision) {
            stuck_at_ = {occupied, most};
            return;
        }
        checkpoint();
    }
}

bool Writer::free_pending() {
    if (!writable_) {
        return false;
    }
    // Ingest may need the room that these give.
    const auto deadline = Clock::now() + kReliefTime;
    if (note_owed()) {
        while (reclaim() && Clock::now() < deadline) {
        }
        return true;
    }
    bool freed = false;
    attempt([&] {
        const uint64_t end = refresh(0).end;
        freed = core_.catalog->head().position < end || is_dirty() || note_owed();
        while (!ingest(end) && Clock::now() < deadline) {
            checkpoint();
        }
        if (is_dirty()) {
            checkpoint();
        }
        while (note_owed() && Clock::now() < deadline) {
            reclaim_step();
        }
        refresh(0);  // which tells the module what has been consumed
    });
    return freed;
}

// History is not given up for a write that would not fit even then.
bool Writer::give_way(uint64_t bytes) {
    if (!writable_ || !core_.parts.free_bytes) {
        return false;
    }
    const uint64_t occupied = core_.store->space().occupied_bytes;
    if (bytes > free_bytes() + minus(occupied, core_.held_bytes)) {
        return false;
    }
    const Limits room = limits();
    const uint64_t shortfall = minus(bytes + kBallastBytes, free_bytes());
    wanted_bytes_ = minus(room.occupied_bytes_max + shortfall, occupied);
    try {
        attempt([&] { keep_to_budget(true); }, Ballast::last);
    } catch (...) {
        wanted_bytes_ = 0;
        throw;
    }
    wanted_bytes_ = 0;
    return core_.store->space().occupied_bytes < occupied;
}

// Ingest cannot get to these for lack of space, and only they can give it some.
bool Writer::drop_kept_files() {
    auto lock = core_.catalog->lock();
    const int64_t guard_ns = core_.snapshots.guard_ns();
    lock.unlock();
    return core_.spool.drop_kept_if([&](KeptId kept) {
        const auto file = core_.parts.tree->stat(kept);
        return file && (guard_ns == 0 || file->born_ns > guard_ns);
    });
}

}  // namespace qufs::history
