// SPDX-License-Identifier: GPL-2.0-only
#include "service/keeper.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>

#include "history/parts.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "io/time.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

// Exists once anyone has synced. Until then no large file pays for a pledge.
constexpr const char* kPledgeDocument = "pledge";

// Exists while there is a snapshot, for a mount that does not open the catalog.
constexpr const char* kSnapshotsMarker = "has-snapshots";

constexpr auto kPauseAfterFailure = 5s;
constexpr auto kTimeToFinish = 2s;  // umount waits a few seconds for the daemon
constexpr size_t kWaitersMax = 16;  // so that live files keep half of the daemon's threads

uint64_t spool_limit(const HistoryConfig& config, int state) {
    constexpr uint64_t kForUnknownSize = uint64_t{1} << 30U;
    if (config.spool_limit_bytes != 0) {
        return config.spool_limit_bytes;
    }
    const uint64_t capacity = space_of(state).capacity_bytes;
    return capacity == 0 ? kForUnknownSize : capacity / 8;
}

bool has_spool(Module& module) {
    try {
        qufs_flush flush{};
        module.flush(flush);
        return true;
    } catch (const Error& error) {
        return error.code() != ENODATA;
    }
}

// Opening a mistyped path, or one on a disk that is not mounted, would leave an empty store there.
void require_store(int lower, int state, const std::string& store) {
    if (!store.empty() && history::has_history({lower, state, ""}) && !stat_at(AT_FDCWD, store)) {
        const std::string last = history::remembered_store(state);
        throw Error(ENXIO, fmt::format("the store {} does not exist, and this directory's history "
                                       "was last in {}; put that there, or name it with store=",
                                       quote(store),
                                       quote(last.empty() ? QUFS_STATE_DIRECTORY "/store" : last)));
    }
}

void require_owner(const std::string& store) {
    struct stat status {};
    if (::stat(store.c_str(), &status) == 0 && status.st_uid != ::geteuid()) {
        throw Error(EPERM, fmt::format("the store {} must belong to root, since its owner could "
                                       "read every old version",
                                       quote(store)));
    }
}

// It has every old version of every user's files.
void make_private(const std::string& store) {
    const Fd file = open_at(AT_FDCWD, store, O_PATH);
    const mode_t mode = stat_of(file.get()).st_mode;
    if (const mode_t others = mode & (S_ISREG(mode) ? S_IRWXG | S_IRWXO : S_IRWXO); others != 0) {
        checked(::chmod(descriptor_path(file.get()).c_str(), mode & ACCESSPERMS & ~others),
                "cannot close the store " + quote(store) + " to other users");
    }
}

void mark_snapshots(int state, bool exist) {
    if (!exist) {
        ::unlinkat(state, kSnapshotsMarker, 0);
    } else if (!stat_at(state, kSnapshotsMarker)) {
        checked(::mknodat(state, kSnapshotsMarker, S_IFREG | S_IRUSR, 0),
                "cannot note that there are snapshots");
    }
}

// A snapshot has a file's bytes only from when the file first changes under history.
void require_no_snapshots(int lower) {
    if (::faccessat(lower, fmt::format(QUFS_STATE_DIRECTORY "/{}", kSnapshotsMarker).c_str(), F_OK,
                    0) == 0 &&
        !space_of(lower).is_read_only) {
        throw Error(EBUSY,
                    "this directory has snapshots or clones, which changes made with "
                    "history=off would destroy; mount with history=on, and delete them first");
    }
}

Keeper::Failure failure_of(const std::exception& cause) {
    const auto* error = dynamic_cast<const Error*>(&cause);
    return {error != nullptr ? error->code() : EIO, cause.what()};
}

[[noreturn]] void throw_behind() {
    throw Error(EAGAIN,
                "history is far behind the latest changes; run \"qufs sync\" and try again");
}

}  // namespace

std::string store_of(const state::Place& place, bool has_history) {
    if (!has_history || !place.store.empty()) {
        return place.store;
    }
    const Fd state(::openat(place.parent.get(), place.name.c_str(),
                            O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    return state ? history::remembered_store(state.get()) : "";
}

Keeper::Keeper(int lower, state::Directory& state, Module& module, Exclusion& exclusion,
               Logger& log, Neighbours neighbours)
    : lower_(lower),
      state_(state),
      module_(module),
      exclusion_(exclusion),
      log_(log),
      neighbours_(std::move(neighbours)) {}

void Keeper::stop() {
    if (!thread_.joinable()) {
        return;
    }
    give_up_at_ = Clock::now() + kTimeToFinish;
    {
        const std::scoped_lock lock(mutex_);
        stopping_ = true;
    }
    changed_.notify_all();
    thread_.join();
}

void Keeper::configure(const HistoryConfig& config) {
    {
        const std::scoped_lock lock(settings_mutex_);
        config_ = config;
    }
    exclusion_.set_versioning(config.keeps_versions);
    if (history_) {
        history_->configure(config.engine);
    }
    if (is_live_) {
        set_spool(0);
        wake();
    }
}

history::Hooks Keeper::hooks(bool is_live, const std::string& store) {
    const auto check_time = [this] {
        if (Clock::now() > give_up_at_.load()) {
            throw Error(ECANCELED, "the mount is gone");
        }
    };
    history::Hooks hooks;
    hooks.excluded = [this, check_time](const std::string& path) {
        check_time();
        return !exclusion_.judge(path).versioned;
    };
    if (!is_live) {
        return hooks;
    }
    hooks.flush = [this, check_time](qufs_flush& flush) {
        check_time();
        module_.flush(flush);
    };
    hooks.wake = [this] { wake(); };
    hooks.changed = neighbours_.changed;
    hooks.is_watched = neighbours_.is_watched;
    hooks.noticed = neighbours_.noticed;
    if (!is_on_nfs(lower_) &&
        (store.empty() ||
         stat_at(AT_FDCWD, split_path(store).directory).value_or(stat_of(lower_)).st_dev ==
             stat_of(lower_).st_dev)) {
        hooks.spare_bytes = neighbours_.spare_bytes;
    }
    hooks.dispose = [this](Fd file) {
        try {
            module_.defer(file.get());
        } catch (const Error&) {
            file.reset();  // the mount is gone, so it is freed here
        }
    };
    hooks.guard = [this](int64_t guard_ns) {
        {
            const std::scoped_lock lock(settings_mutex_);
            guard_ns_ = guard_ns;
        }
        mark_snapshots(state_.descriptor(), guard_ns != 0);
        renew_pledge();
    };
    hooks.moved = [this](const std::string& from, const std::string& to, bool exchange) {
        if (exclusion_.follow(from, to, exchange)) {
            const std::scoped_lock lock(mutex_);
            ++requested_;  // a CP, so that a crash does not move the rules twice
        }
    };
    return hooks;
}

void Keeper::open_history(const HistoryOptions& options) {
    root_ = open_directory(lower_);
    require_store(lower_, state_.descriptor(), options.store);
    require_owner(options.store);
    const history::Location location{root_.get(), state_.descriptor(), options.store,
                                     neighbours_.handler, neighbours_.verify};
    if (space_of(lower_).is_read_only) {
        try {
            history_ = std::make_unique<history::History>(location, history::Access::read_only,
                                                          config_.engine,
                                                          hooks(false, options.store), log_);
            history_->sync();
        } catch (const Error& error) {
            if (error.code() != ENOENT && error.code() != EROFS) {
                throw;
            }
            history_.reset();  // there is none, and nothing can change
        }
        return;
    }
    history_ = std::make_unique<history::History>(location, history::Access::read_write,
                                                  config_.engine, hooks(true, options.store), log_);
    if (!options.store.empty()) {
        make_private(options.store);
    }
    guard_ns_ = history_->guard_ns();
    if (guard_ns_ == 0) {
        mark_snapshots(state_.descriptor(), false);
    }
    if (guard_ns_ != 0 || stat_at(state_.descriptor(), std::string(kPledgeDocument) + ".json")) {
        pledge_serial_ = static_cast<uint64_t>(Clock::now().time_since_epoch().count());
    }
    start_spool();
    is_live_ = true;
}

void Keeper::start_spool() {
    const auto strays =
        has_spool(module_) ? std::vector<history::StrayLink>() : history_->prepare_spool();
    set_spool(history_->next_position());
    for (const auto& [kept, path, ctime_ns] : strays) {
        const Fd name = path.empty()
                            ? Fd()
                            : try_open_beneath(root_.get(), path.substr(1), O_PATH | O_NOFOLLOW);
        try {
            module_.drop_stray({kept, ctime_ns, name.get(), 0});
        } catch (const Error& error) {  // no reason to stop the history of other files
            log_.error(path.empty() ? error.what() : quote(path) + ": " + error.what());
        }
    }
}

void Keeper::open(const HistoryOptions& options) {
    if (!options.on) {
        require_no_snapshots(lower_);
        return;
    }
    try {
        open_history(options);
    } catch (const Error& error) {
        history_.reset();
        if ((options.strict || !options.store.empty()) && !has_spool(module_)) {
            throw;
        }
        note(failure_of(error));
    }
}

void Keeper::run() {
    if (is_live_) {
        thread_ = std::thread([this] { write(); });
    }
}

history::History& Keeper::history() const {
    if (history_) {
        return *history_;
    }
    if (failure()) {
        throw Error(EIO, "history has failed; see \"qufs status\"");
    }
    throw Error(EOPNOTSUPP,
                "this mount keeps no history: it has history=off, or a read-only lower");
}

std::optional<Keeper::Failure> Keeper::failure() const {
    const std::scoped_lock lock(mutex_);
    return failure_;
}

uint64_t Keeper::spool_limit_bytes() const {
    const std::scoped_lock lock(settings_mutex_);
    return spool_limit(config_, state_.descriptor());
}

void Keeper::set_spool(uint64_t position) {
    const std::scoped_lock lock(settings_mutex_);
    module_.set_spool({.directory_fd = history_->spool_directory(),
                       .interval_ms = static_cast<uint32_t>(config_.interval.count()),
                       .position = position,
                       .limit = spool_limit(config_, state_.descriptor()),
                       .pledge_size = history_->pledge_size(),
                       .pledge_serial = pledge_serial_,
                       .guard_ns = guard_ns_});
}

void Keeper::renew_pledge() {
    {
        const std::scoped_lock lock(settings_mutex_);
        if (pledge_serial_ == 0) {
            state_.store(kPledgeDocument, true);
        }
        ++pledge_serial_;
    }
    set_spool(0);
}

void Keeper::wake() {
    const std::scoped_lock lock(mutex_);
    woken_ = true;
    changed_.notify_all();
}

void Keeper::note(std::optional<Failure> failure) {
    const std::scoped_lock lock(mutex_);
    if (failure && (!failure_ || failure_->code != failure->code)) {
        log_.error("history has stopped: " + failure->message);
    } else if (!failure && failure_) {
        log_.info("history goes on");
    }
    failure_ = std::move(failure);
}

uint64_t Keeper::start(std::function<Json(history::History&)> step) {
    return start([&open = history(), step = std::move(step)] { return step(open); });
}

std::string Keeper::schedule_failure() const {
    const std::scoped_lock lock(mutex_);
    return schedule_failure_;
}

void Keeper::keep_schedules() {
    std::unique_lock settings(settings_mutex_);
    const std::vector<Schedule> schedules = config_.schedules;
    settings.unlock();
    if (Clock::now() < schedules_due_at_) {
        return;
    }
    std::string failure;
    for (const Schedule& schedule : schedules) {
        try {
            if (const auto name =
                    due_snapshot(schedule, history_->snapshots(), current_time_ns())) {
                history_->create_snapshot(*name, schedule.name);
                log_.info("the schedule made the snapshot " + quote(*name));
            }
            for (const std::string& name : expired_snapshots(schedule, history_->snapshots())) {
                history_->delete_snapshot(name);
                log_.info("the schedule deleted the snapshot " + quote(name));
            }
        } catch (const Error& error) {
            failure = fmt::format("the {} snapshots are behind: {}", schedule.name, error.what());
            log_.error(failure);
            schedules_due_at_ = Clock::now() + 1min;
        }
    }
    const std::scoped_lock lock(mutex_);
    schedule_failure_ = failure;
}

std::chrono::milliseconds Keeper::step() {
    std::unique_lock lock(mutex_);
    woken_ = false;
    lock.unlock();
    jobs_.run_ready();
    keep_schedules();
    lock.lock();
    const uint64_t ticket = requested_;
    if (ticket == tried_) {
        lock.unlock();
        return history_->work();
    }
    const bool pledges = std::exchange(wants_pledge_, false);
    lock.unlock();
    try {
        // The first pledge covers what is overwritten while the sync runs.
        if (pledges) {
            renew_pledge();
        }
        const uint32_t uncut = history_->sync().uncut;
        if (pledges) {
            renew_pledge();
        }
        lock.lock();
        uncut_ = uncut;
        synced_ = tried_ = ticket;
        failure_.reset();
        changed_.notify_all();
        return 0ms;
    } catch (const std::exception& error) {
        lock.lock();
        sync_failure_ = failure_of(error);
        tried_ = ticket;
        changed_.notify_all();
        throw;
    }
}

void Keeper::write() noexcept {
    for (bool stopping = false; !stopping;) {
        std::chrono::milliseconds pause = kPauseAfterFailure;
        try {
            pause = step();
            note(std::nullopt);
        } catch (const std::exception& error) {
            if (Failure failure = failure_of(error);
                failure.code != ECANCELED && failure.code != ESHUTDOWN) {
                note(std::move(failure));
            }
        }
        std::unique_lock lock(mutex_);
        changed_.wait_for(lock, pause,
                          [this] { return woken_ || stopping_ || requested_ != tried_; });
        stopping = stopping_;
    }
    finish();
}

void Keeper::finish() {
    try {
        history_->sync();
    } catch (const std::exception& error) {
        log_.info(fmt::format("the spool is left for the next mount: {}", error.what()));
    }
}

// Each round aims at the end of the spool as it is by then, so the rounds grow.
bool Keeper::catch_up() {
    constexpr auto kFirstRound = 1s;
    if (!is_live_ || history().catch_up(kFirstRound)) {
        return true;
    }
    const bool has_room = ++waiters_ <= kWaitersMax;
    const std::unique_ptr<std::atomic<size_t>, void (*)(std::atomic<size_t>*)> leave(
        &waiters_, [](auto* count) { --*count; });
    for (auto round = 2 * kFirstRound; !failure(); round *= 2) {
        if (!has_room || round >= kPatience) {
            throw_behind();
        }
        // It returns early after a failure, which the writer may yet overcome.
        for (const auto end = Clock::now() + round; Clock::now() < end && !failure();) {
            if (history_->catch_up(round)) {
                return true;
            }
            std::this_thread::sleep_for(50ms);
        }
    }
    return false;
}

void Keeper::try_to_catch_up() noexcept {
    try {
        if (is_live_) {
            history_->catch_up(10s);
        }
    } catch (const std::exception& error) {
        log_.info(error.what());
    }
}

Keeper::Synced Keeper::sync(std::optional<uint64_t> ticket) {
    if (!is_live_) {
        if (failure()) {
            static_cast<void>(history());
        }
        checked(::syncfs(open_directory(lower_).get()), "cannot sync the lower");
        return {.done = true};
    }
    std::unique_lock lock(mutex_);
    if (!ticket || *ticket > requested_) {
        ticket = ++requested_;
        wants_pledge_ = true;
        changed_.notify_all();
    }
    if (changed_.wait_for(lock, 1s, [&] { return tried_ >= *ticket; }) && synced_ < *ticket) {
        throw Error(sync_failure_.code, "cannot sync: " + sync_failure_.message);
    }
    return {synced_ >= *ticket, *ticket, uncut_};
}

void Keeper::settle() {
    if (!is_live_) {
        return;
    }
    std::unique_lock lock(mutex_);
    const uint64_t ticket = ++requested_;
    changed_.notify_all();
    if (!changed_.wait_for(lock, kPatience, [&] { return tried_ >= ticket; })) {
        throw_behind();
    }
}

}  // namespace qufs::service
