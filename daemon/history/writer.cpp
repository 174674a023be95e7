// SPDX-License-Identifier: GPL-2.0-only
#include "history/writer.hpp"

#include <algorithm>

#include "io/arithmetic.hpp"

namespace qufs::history {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMebibyte = uint64_t{1} << 20;

constexpr auto kBatchTime = 1s;
constexpr auto kIdleTime = 5s;
// A CP costs several syncs, and all that it gains is to free the spool.
constexpr auto kCommitInterval = 15s;
constexpr uint64_t kUnreleasedBytesSoon = kMebibyte;
constexpr uint64_t kUnreleasedBytesMax = 32 * kMebibyte;
constexpr size_t kChangedBytesMax = 2 * kMebibyte;
constexpr size_t kLossesMax = 1024;

constexpr unsigned kThriftMax = 12;
constexpr size_t kShortLogEntries = 2048;
constexpr uint64_t kCleanBytesMax = 32 * kMebibyte;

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

void Writer::attempt(const std::function<void()>& action, Ballast ballast) {
    const auto renew_ballast = [&] {
        if (writable_ && ballast == Ballast::last) {
            lay_ballast(core_.parts.state, ballast);
        }
    };
    for (;;) {
        try {
            attempt_once(action);
            return renew_ballast();
        } catch (const Error& error) {
            if (!writable_ || !is_shortage(error)) {
                throw;
            }
            const bool can_be_smaller = thrift_ < kThriftMax;
            thrift_ = std::min(thrift_ + 3, kThriftMax);
            if (!drop_ballast(core_.parts.state, Ballast::ordinary) && !can_be_smaller &&
                !drop_kept_files() && !drop_ballast(core_.parts.state, ballast)) {
                renew_ballast();
                throw;
            }
        }
    }
}

void Writer::attempt_once(const std::function<void()>& action) {
    try {
        core_.references.set_batching(settings().batches);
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
    return unreleased_bytes_ >= unreleased_bytes_max_ >> thrift_ ||
           core_.losses.size() >= kLossesMax ||
           core_.catalog->changed_bytes() >= kChangedBytesMax >> thrift_;
}

bool Writer::ingest(uint64_t end) {
    const HeadRow& head = core_.catalog->head();
    const Limits room = limits();
    versions_.set_limits(room);
    // Until a CP, what is ingested takes space both in the spool and in the store.
    unreleased_bytes_max_ = std::clamp(room.free_bytes / 4, kMebibyte / 4, kUnreleasedBytesMax);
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

void Writer::checkpoint(std::optional<size_t> entries) {
    References& references = core_.references;
    {
        const auto lock = core_.catalog->lock();
        references.apply_drops(
            entries.value_or(references.drops().is_short() ? kShortLogEntries : 0));
    }
    core_.commit(versions_.take_litter(), thrift_ > 0);
    committed_revision_ = core_.catalog->revision();
    committed_at_ = Clock::now();
    unreleased_bytes_ = 0;

    const bool batches = settings().batches;
    size_t frees = references.frees().is_short() ? kShortLogEntries : 0;
    if (entries) {
        // A pass is the longer for waiting until no more is on its way.
        frees = references.drops().size() == 0 || free_bytes() < 8 * kBallastBytes ? *entries : 0;
    }
    owes_cleaning_ |= core_.release(batches ? frees : SIZE_MAX);
    if ((!note_owed() || !batches || thrift_ > 0) && std::exchange(owes_cleaning_, false)) {
        core_.store->clean(owes_frees_ ? 0 : kCleanBytesMax);
    }
    if (free_bytes() > 8 * kBallastBytes) {
        lay_ballast(core_.parts.state, Ballast::last);
        lay_ballast(core_.parts.state, Ballast::ordinary);
        thrift_ -= std::min(thrift_, 1U);
    }
}

bool Writer::is_dirty() const {
    return unreleased_bytes_ > 0 || core_.catalog->revision() != committed_revision_;
}

void Writer::ingest_synced(uint64_t end) {
    if (writable_) {
        core_.parts.tree->sync();
    }
    while (!ingest(end)) {
        maintain(false);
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
    const auto interval = std::clamp<std::chrono::seconds>(keep_all() / 24, 1s, 1h);
    if (forced || Clock::now() >= thinned_at_ + interval) {
        auto lock = core_.catalog->lock();
        retention_.thin(keep_all());
        retention_.sweep_on(kShortLogEntries);
        lock.unlock();
        note_owed();
        thinned_at_ = Clock::now();
    }

    keep_to_budget(forced);

    const auto age = Clock::now() - committed_at_;
    const bool soon = unreleased_bytes_ >= kUnreleasedBytesSoon || core_.losses.size() > 0;
    if (is_dirty() &&
        (forced || urgent() || age >= kCommitInterval || (soon && age >= kBatchTime))) {
        checkpoint();
        keep_to_budget(forced);  // the journal has grown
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
        ingest_synced(flush.end);
        {
            const auto lock = core_.catalog->lock();
            HeadRow& head = core_.catalog->head();
            if (writable_ && head.synced < head.last) {
                head.synced = head.last;
                core_.catalog->put(head);
            } else if (!writable_ && !core_.hooks.flush && std::exchange(head.mounted, false)) {
                versions_.doubt(true, head.position,
                                advance(*core_.catalog, time_of(*core_.catalog, head.last)));
            }
        }
        maintain(true);
    });
    return synced;
}

}  // namespace qufs::history
