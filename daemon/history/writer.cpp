// SPDX-License-Identifier: GPL-2.0-only
#include "history/writer.hpp"

#include <algorithm>

#include "io/file.hpp"

namespace qufs::history {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMebibyte = uint64_t{1} << 20;
constexpr uint64_t kGibibyte = uint64_t{1} << 30;

constexpr auto kBatchTime = 1s;
constexpr auto kIdleTime = 5s;
// A CP costs several syncs, and all that it gains is to free the spool.
constexpr auto kCommitInterval = 15s;
constexpr uint64_t kUnreleasedBytesSoon = kMebibyte;
constexpr uint64_t kUnreleasedBytesMax = 32 * kMebibyte;
constexpr size_t kChangedBytesMax = 2 * kMebibyte;
constexpr size_t kLossesMax = 1024;

// Freeing space takes a CP, and a CP takes space: this file holds some back for that.
constexpr const char* kBallastName = "ballast";
constexpr uint64_t kBallastBytes = kMebibyte;

void lay_ballast(int state) {
    const Fd file(::openat(state, kBallastName, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (file && ::posix_fallocate(file.get(), 0, kBallastBytes) != 0) {
        ::unlinkat(state, kBallastName, 0);
    }
}

uint64_t minus(uint64_t left, uint64_t right) {
    return left - std::min(left, right);
}

}  // namespace

Writer::Writer(Core& core, Access access, const Settings& settings)
    : core_(core),
      writable_(access == Access::read_write),
      versions_(core.context, core.references),
      ingest_(core.context, versions_),
      retention_(core.context, core.references, core.journal),
      committed_revision_(core.catalog->revision()),
      settings_(settings),
      position_(core.catalog->head().position) {}

void Writer::configure(const Settings& settings) {
    const std::lock_guard lock(mutex_);
    settings_ = settings;
}

Settings Writer::settings() const {
    const std::lock_guard lock(mutex_);
    return settings_;
}

uint64_t Writer::backlog_bytes() const {
    const std::lock_guard lock(mutex_);
    return minus(end_, position_);
}

Limits Writer::limits() const {
    const Settings wanted = settings();
    if (!writable_) {
        return {kUnlimitedBytes, wanted.borrow_bytes, kUnlimitedBytes};
    }
    const store::Space space = core_.store->space();
    const uint64_t capacity = space.capacity_bytes > 0 ? space.capacity_bytes : kUnlimitedBytes;
    const bool shared = static_cast<bool>(core_.parts.free_bytes);
    const uint64_t free = shared ? core_.parts.free_bytes() : minus(capacity, space.occupied_bytes);
    // What history leaves free: for the user's files, or for the store to clean its regions in.
    const uint64_t reserve = shared ? std::min(capacity / 20, kGibibyte) : capacity / 5;
    const uint64_t usual =
        shared ? std::max(capacity / 10, std::min(capacity / 2, kGibibyte)) : capacity;
    return {
        .budget_bytes = std::min(wanted.budget_bytes > 0 ? wanted.budget_bytes : usual,
                                 minus(space.occupied_bytes + free, reserve)),
        .borrow_bytes = wanted.borrow_bytes,
        .stored_bytes_max = space.stored_bytes + minus(free, reserve / 4),
    };
}

void Writer::publish(uint64_t position, bool failing) {
    const std::lock_guard lock(mutex_);
    position_ = position;
    failing_ = failing;
    progress_.notify_all();
}

qufs_flush Writer::refresh(uint32_t flags) {
    const qufs_flush flush = core_.spool.refresh(flags);
    const std::lock_guard lock(mutex_);
    end_ = std::max<uint64_t>(end_, flush.end);
    return flush;
}

bool Writer::catch_up(std::chrono::milliseconds patience) {
    const uint64_t end = refresh(0).end;
    std::unique_lock lock(mutex_);
    if (position_ < end && core_.hooks.wake) {
        lock.unlock();
        core_.hooks.wake();
        lock.lock();
    }
    progress_.wait_for(lock, patience, [&] { return position_ >= end || failing_; });
    return position_ >= end;
}

void Writer::attempt(const std::function<void()>& action) {
    try {
        // Only this thread sets it.
        if (failing_ && writable_) {
            core_.recover();
            publish(core_.catalog->head().position, false);
        }
        {
            const auto lock = core_.catalog->lock();
            std::ignore = core_.catalog->database();  // a query's failure may have spoilt it
        }
        action();
    } catch (const std::exception&) {
        if (writable_) {
            ::unlinkat(core_.parts.state, kBallastName, 0);
        }
        const auto lock = core_.catalog->lock();
        publish(0, true);
        core_.catalog->roll_back();
        committed_revision_ = core_.catalog->revision();
        unreleased_bytes_ = 0;
        retention_.restart();
        core_.losses.clear();
        publish(core_.catalog->head().position, true);
        throw;
    }
}

bool Writer::urgent() const {
    const auto lock = core_.catalog->lock();
    return unreleased_bytes_ >= kUnreleasedBytesMax || core_.losses.size() >= kLossesMax ||
           core_.catalog->changed_bytes() >= kChangedBytesMax;
}

bool Writer::ingest(uint64_t end) {
    const HeadRow& head = core_.catalog->head();
    const Limits room = limits();
    versions_.set_limits(room);
    const uint64_t start_bytes = core_.store->space().stored_bytes;
    const auto deadline = Clock::now() + kBatchTime;
    while (head.position < end) {
        const auto step = core_.spool.read({head.position, head.mounted});
        if (!step) {
            break;
        }
        ingest_.apply(*step);
        publish(head.position, false);
        unreleased_bytes_ += step->next.position - step->position;
        for (const Record& record : step->records) {
            if (record.kept != KeptId::none) {
                unreleased_bytes_ += record.undoes() ? record.length : record.attributes.size;
            }
        }
        if (head.position < end &&
            (urgent() || Clock::now() > deadline ||
             core_.store->space().stored_bytes > start_bytes + room.budget_bytes / 8)) {
            return false;
        }
    }
    publish(std::max(head.position, end), false);
    return true;
}

void Writer::checkpoint() {
    core_.commit(versions_.take_litter());
    committed_revision_ = core_.catalog->revision();
    committed_at_ = Clock::now();
    unreleased_bytes_ = 0;
    core_.release();
    if (!core_.parts.free_bytes || core_.parts.free_bytes() > 8 * kBallastBytes) {
        lay_ballast(core_.parts.state);
    }
}

// In steps, since what a step frees is only estimated. It ends a tenth below the budget.
void Writer::keep_to_budget() {
    for (uint64_t occupied = core_.store->space().occupied_bytes, budget = limits().budget_bytes;
         occupied > budget && std::pair(occupied, budget) != stuck_at_;
         occupied = core_.store->space().occupied_bytes, budget = limits().budget_bytes) {
        if (core_.references.garbage_bytes() == 0) {
            const uint64_t revision = core_.catalog->revision();
            retention_.make_room(occupied - budget / 10 * 9, budget);
            if (core_.catalog->revision() == revision) {
                stuck_at_ = {occupied, budget};
                break;
            }
        }
        checkpoint();
    }
}

void Writer::maintain(bool forced) {
    if (!writable_) {
        const auto lock = core_.catalog->lock();
        (void)core_.catalog->take_changes();
        core_.losses.report(core_.context.log);
        unreleased_bytes_ = 0;
        return;
    }
    // Longer than any history, and short enough to count in nanoseconds.
    const auto keep_all = std::min<std::chrono::seconds>(settings().keep_all, 24h * 365 * 100);
    const auto interval = std::clamp<std::chrono::seconds>(keep_all / 24, 1s, 1h);
    if (forced || Clock::now() >= thinned_at_ + interval) {
        while (!retention_.thin(keep_all)) {
            checkpoint();
        }
        thinned_at_ = Clock::now();
    }

    keep_to_budget();

    const auto age = Clock::now() - committed_at_;
    const bool dirty = unreleased_bytes_ > 0 || core_.catalog->revision() != committed_revision_;
    const bool soon = unreleased_bytes_ >= kUnreleasedBytesSoon || core_.losses.size() > 0;
    if (dirty && (forced || urgent() || age >= kCommitInterval || (soon && age >= kBatchTime))) {
        checkpoint();
        keep_to_budget();  // the journal has grown
    }
}

std::chrono::milliseconds Writer::work() {
    bool done = false;
    attempt([&] {
        done = ingest(refresh(0).end);
        maintain(false);
    });
    if (!done) {
        return 0ms;
    }
    return unreleased_bytes_ > 0 ? kBatchTime : kIdleTime;
}

Synced Writer::sync() {
    Synced synced;
    attempt([&] {
        const qufs_flush flush = refresh(QUFS_FLUSH_CUT | QUFS_FLUSH_DURABLE);
        synced.uncut = flush.uncut;
        if (writable_) {
            core_.parts.tree->sync();
        }
        while (!ingest(flush.end)) {
            maintain(false);
        }
        {
            const auto lock = core_.catalog->lock();
            HeadRow& head = core_.catalog->head();
            if (writable_ && head.synced < head.last) {
                head.synced = head.last;
                core_.catalog->put(head);
            } else if (!writable_ && !core_.hooks.flush && std::exchange(head.mounted, false)) {
                versions_.doubt(true, advance(*core_.catalog, time_of(*core_.catalog, head.last)));
            }
        }
        maintain(true);
    });
    return synced;
}

}  // namespace qufs::history
