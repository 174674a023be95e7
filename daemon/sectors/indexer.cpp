// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/indexer.hpp"

#include <fmt/core.h>

#include <utility>

namespace qufs::sectors {
namespace {

using namespace std::chrono_literals;

constexpr const char* kFolder = "sectors";

constexpr auto kSlice = 20ms;
constexpr int kRestPerWork = 9;
constexpr auto kRestWhenAwaited = 1ms;  // which lets a query have the lock
constexpr auto kWriteback = 40s;        // by when Linux has given new bytes their sectors
constexpr auto kCommitPeriod = 5s;
constexpr size_t kRowsPerCommit = 32'000;

bool has_index(state::Directory& state) {
    try {
        return stat_at(state.descriptor(), kFolder).has_value();
    } catch (const Error&) {
        return false;
    }
}

}  // namespace

struct Indexer::Work {
    Work(int lower, Fd folder, Logger& log)
        : directory(std::move(folder)),
          atlas(directory.get(), find_device(lower).device.sectors),
          scanner(lower, atlas, log) {
        if (atlas.files() == 0) {
            scanner.start();
        }
    }

    Fd directory;  // empty if it is temporary
    Atlas atlas;
    Scanner scanner;
    bool is_scanned = false;
};

Indexer::Indexer(int lower, state::Directory& state, Logger& log)
    : lower_(lower), state_(state), log_(log) {
    if (has_index(state)) {
        start();
    }
}

Indexer::~Indexer() {
    {
        const std::scoped_lock lock(mutex_);
        stopping_ = true;
    }
    changed_.notify_all();
    if (thread_.joinable()) {
        thread_.join();
    }
}

void Indexer::start() {
    const std::scoped_lock lock(mutex_);
    if (!thread_.joinable()) {
        thread_ = std::thread([this] { run(); });
    }
}

void Indexer::note(const std::string& path) {
    const std::scoped_lock lock(mutex_);
    const bool was_idle = !notes_.oldest();
    if (!thread_.joinable() || failure_) {
        return;
    }
    if (!notes_.add(path)) {
        ++wanted_.ticket;
        wanted_.scans = true;
    }
    if (was_idle || !notes_.oldest()) {
        changed_.notify_all();
    }
}

uint64_t Indexer::update(bool scans) {
    start();
    const std::scoped_lock lock(mutex_);
    failure_.reset();
    wanted_ = {wanted_.ticket + 1, wanted_.scans || scans, Clock::now()};
    changed_.notify_all();
    return wanted_.ticket;
}

Indexer::Progress Indexer::wait(uint64_t ticket) {
    std::unique_lock lock(mutex_);
    if (ticket > wanted_.ticket) {
        throw Error(ESTALE, "the daemon was restarted while it was indexing; try again");
    }
    awaited_until_ = Clock::now() + 3s;
    changed_.notify_all();
    changed_.wait_for(lock, 1s, [&] { return served_ >= ticket || failure_; });
    if (failure_) {
        throw Error(failure_->code(), fmt::format("cannot index sectors: {}", failure_->what()));
    }
    progress_.is_done = served_ >= ticket;
    return progress_;
}

OwnerPage Indexer::find(std::span<const Sectors> ranges, const Cursor& cursor) {
    start();
    const std::scoped_lock lock(work_mutex_);
    try {
        OwnerPage page = find_owners(lower_, work().atlas, ranges, cursor);
        page.is_scanned = work_->is_scanned;
        return page;
    } catch (const Error& error) {
        recover(error);
        return {};  // as the new index would answer
    }
}

void Indexer::discard() {
    const std::scoped_lock working(work_mutex_);
    work_.reset();
    round_.reset();
    if (has_index(state_)) {
        Atlas::destroy(state_.subdirectory(kFolder).get());
    }
    const std::scoped_lock lock(mutex_);
    begun_ = served_;
    changed_.notify_all();
}

Indexer::Work& Indexer::work() {
    if (!work_) {
        Fd folder = home_ == Home::temporary ? Fd() : state_.subdirectory(kFolder);
        if (folder && home_ == Home::disk_afresh) {
            Atlas::destroy(folder.get());
        }
        work_ = std::make_unique<Work>(lower_, std::move(folder), log_);
        committed_at_ = Clock::now();
    }
    return *work_;
}

// Each home is tried once, so a disk that keeps damaging the index cannot keep this busy.
void Indexer::recover(const Error& error) {
    work_.reset();
    round_.reset();
    const bool is_damage = error.code() == EUCLEAN || error.code() == EBADMSG;
    const Home failed = std::exchange(
        home_, home_ == Home::disk && is_damage ? Home::disk_afresh : Home::temporary);
    log_.warning(fmt::format("the index of sectors {}: {}",
                             failed == Home::temporary  ? "has failed"
                             : home_ == Home::temporary ? "is temporary until the next mount"
                                                        : "is being made again",
                             error.what()));
    const std::scoped_lock lock(mutex_);
    begun_ = served_;
    if (failed == Home::temporary) {
        failure_ = error;
    }
    changed_.notify_all();
}

std::optional<std::string> Indexer::take_due_note() {
    const std::scoped_lock lock(mutex_);
    const auto oldest = notes_.oldest();
    if (!round_ && begun_ != wanted_.ticket) {
        round_ = wanted_;
        begun_ = wanted_.ticket;
        wanted_.scans = false;
    }
    // While a round is waiting to end, later notes must not keep it from that.
    if (oldest && *oldest <= (round_ ? round_->notes_until : Clock::now() - kWriteback)) {
        return notes_.take_oldest();
    }
    return std::nullopt;
}

bool Indexer::step() {
    Scanner& scanner = work().scanner;
    if (scanner.step()) {
        return true;
    }
    work_->is_scanned = true;
    if (const std::optional<std::string> path = take_due_note()) {
        if (!scanner.refresh(*path)) {
            note(*path);
        }
        return true;
    }
    if (!round_) {
        return false;
    }
    if (std::exchange(round_->scans, false)) {
        scanner.start();
        return true;
    }
    commit(true);
    const std::scoped_lock lock(mutex_);
    served_ = std::exchange(round_, std::nullopt)->ticket;
    progress_ = {false, scanner.tally()};
    changed_.notify_all();
    return true;
}

void Indexer::commit(bool is_idle) {
    Atlas& atlas = work().atlas;
    if (atlas.has_changes() && (is_idle || atlas.index().pending() >= kRowsPerCommit ||
                                Clock::now() >= committed_at_ + kCommitPeriod)) {
        atlas.commit();
        committed_at_ = Clock::now();
    }
}

bool Indexer::work_for_a_while() {
    const std::scoped_lock lock(work_mutex_);
    try {
        bool is_busy = true;
        for (const auto end = Clock::now() + kSlice; is_busy && Clock::now() < end;) {
            is_busy = step();
        }
        commit(!is_busy);
        const std::scoped_lock inner(mutex_);
        progress_.tally = work_->scanner.tally();
        return is_busy;
    } catch (const Error& error) {
        recover(error);
    } catch (const std::exception& error) {
        recover(Error(EIO, error.what()));
    }
    return true;
}

void Indexer::run() noexcept {
    std::unique_lock lock(mutex_);
    while (!stopping_) {
        lock.unlock();
        const Clock::time_point start = Clock::now();
        const bool is_busy = work_for_a_while();
        const Clock::duration spent = Clock::now() - start;
        lock.lock();

        const auto is_awaited = [&] { return stopping_ || Clock::now() < awaited_until_; };
        const auto is_wanted = [&] { return stopping_ || begun_ != wanted_.ticket; };
        if (failure_) {
            changed_.wait(lock, [&] { return stopping_ || !failure_; });
        } else if (is_busy) {
            changed_.wait_for(lock, kRestWhenAwaited, [&] { return stopping_; });
            changed_.wait_for(lock, spent * kRestPerWork, is_awaited);
        } else {
            changed_.wait(lock, [&] { return is_wanted() || notes_.oldest(); });
            // Notes that come due within a commit period share a commit.
            changed_.wait_until(lock, notes_.oldest().value_or(start) + kWriteback + kCommitPeriod,
                                is_wanted);
        }
    }
    lock.unlock();
    finish();
}

void Indexer::finish() noexcept {
    const std::scoped_lock lock(work_mutex_);
    try {
        if (work_) {
            commit(true);
        }
    } catch (const std::exception& error) {
        log_.info(fmt::format("the latest sectors are left unindexed: {}", error.what()));
    }
}

}  // namespace qufs::sectors
