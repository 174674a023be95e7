// SPDX-License-Identifier: GPL-2.0-only
#include "service/reclaimer.hpp"

#include <sys/statvfs.h>

#include "io/file.hpp"
#include "io/owner.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

constexpr auto kIdleTime = 500ms;
constexpr auto kPauseAfterFailure = 2s;
constexpr auto kReliefPatience = 6s;
constexpr uint64_t kPatientAttempts = 2;  // in which ingest goes on copying
// Each of the lower's commits writes the blocks that a batch has changed, so few large ones are
// cheapest.
constexpr uint32_t kStepFiles = 4096;
constexpr uint64_t kStepBytes = uint64_t{256} << 20;
// A call may ask for any amount, and fail for a reason that no freeing would mend, such as a quota.
constexpr uint64_t kWantedBytesMax = uint64_t{64} << 20;
constexpr uint64_t kMarginBytes = uint64_t{2} << 20;

struct Space {
    uint64_t free_bytes = UINT64_MAX / 2;
    uint64_t reserve_bytes = 0;
};

Space space_of(int directory) {
    struct statvfs space {};
    if (::fstatvfs(directory, &space) < 0 || space.f_blocks == 0) {
        return {};
    }
    return {space.f_bavail * space.f_frsize, history::reserve_of(space.f_blocks * space.f_frsize)};
}

}  // namespace

Reclaimer::Reclaimer(int lower, int cache, Module& module, Keeper& keeper, policy::Engine& engine,
                     Logger& log)
    : lower_(lower),
      is_remote_(is_on_nfs(lower)),
      shares_with_cache_(cache >= 0 && stat_of(cache).st_dev == stat_of(lower).st_dev),
      module_(module),
      keeper_(keeper),
      engine_(engine),
      log_(log),
      activity_(is_remote_ && cache >= 0 ? cache : lower) {}

void Reclaimer::run() {
    defers_ = batches_ && !is_short();
    release(0, 0);
    thread_ = std::jthread([this](const std::stop_token& stop) { work(stop); });
}

qufs_release Reclaimer::release(uint32_t files, uint64_t bytes) {
    qufs_release call{.flags = defers_ ? QUFS_RELEASE_RENEW : 0,
                      .files = files,
                      .bytes = bytes,
                      .cursor = cursor_,
                      .held_files = 0,
                      .held_bytes = 0};
    module_.release(call);
    if (files > 0) {
        cursor_ = call.cursor;
    }
    return call;
}

Reclaimer::Backlog Reclaimer::backlog() {
    const qufs_release held = release(0, 0);
    return {held.held_files, held.held_bytes, keeper_.owes_frees(), pace_};
}

uint64_t Reclaimer::spare_bytes() {
    try {
        return backlog().bytes + evictable_bytes();
    } catch (const Error&) {
        return 0;  // the mount is gone
    }
}

bool Reclaimer::is_short() const {
    const Space space = is_remote_ ? Space() : space_of(lower_);
    return space.free_bytes < space.reserve_bytes;
}

uint64_t Reclaimer::cache_bytes() const {
    return shares_with_cache_ ? engine_.statistics().cache_bytes : 0;
}

uint64_t Reclaimer::evictable_bytes() const {
    const policy::Statistics cache =
        shares_with_cache_ ? engine_.statistics() : policy::Statistics();
    return cache.cache_bytes - cache.cache_pinned_bytes;
}

bool Reclaimer::trim_cache(uint64_t wanted_bytes) {
    const uint64_t evictable = evictable_bytes();
    const Space space = evictable > 0 ? space_of(lower_) : Space();
    const uint64_t goal = space.reserve_bytes + wanted_bytes;
    if (space.free_bytes >= goal ||
        wanted_bytes > space.free_bytes + evictable + keeper_.store_bytes()) {
        return false;
    }
    engine_.evict(goal - space.free_bytes);
    module_.prune();
    return true;
}

void Reclaimer::hurry() {
    const Clock::time_point end = Clock::now() + 1s;
    while (release(kStepFiles, kStepBytes).held_files > 0 && Clock::now() < end) {
    }
}

void Reclaimer::step(const Backlog& backlog, const std::stop_token& stop) {
    const Clock::time_point start = Clock::now();
    if (backlog.files > 0) {
        last_files_ = release(kStepFiles, kStepBytes).held_files;
    }
    if (backlog.in_store) {
        const uint64_t ticket = keeper_.start([](history::History& history) {
            history.reclaim();
            return Json::object();
        });
        while (!stop.stop_requested() && !keeper_.poll(ticket, kIdleTime)) {
            release(0, 0);
        }
    }
    pacer_.stepped(start, Clock::now());
}

Reclaimer::Clock::duration Reclaimer::turn(const std::stop_token& stop) {
    const Space space = is_remote_ ? Space() : space_of(lower_);
    // A store to a mapping cannot always wait for space, so none is held back when little is left.
    defers_ = batches_ && space.free_bytes >= space.reserve_bytes;
    const Backlog waiting = backlog();
    const bool is_growing = waiting.files > std::exchange(last_files_, waiting.files);
    pacer_.observe(Clock::now(),
                   {.has_io = activity_.count() != last_io_,
                    .is_growing = is_growing,
                    .is_short = !batches_ || space.free_bytes < 2 * space.reserve_bytes ||
                                waiting.bytes > space.free_bytes});
    pace_ = pacer_.pace();
    if (waiting.is_empty()) {
        trim_cache(0);
    } else if (pacer_.may_step(Clock::now())) {
        step(waiting, stop);
    }
    last_io_ = activity_.count();
    return waiting.is_empty() ? kIdleTime : pacer_.pause();
}

void Reclaimer::work(const std::stop_token& stop) noexcept {
    std::mutex mutex;
    std::condition_variable_any stopped;
    std::unique_lock lock(mutex);
    int last_failure = 0;
    while (!stop.stop_requested()) {
        Clock::duration pause = kPauseAfterFailure;
        try {
            pause = turn(stop);
            last_failure = 0;
        } catch (const Error& error) {
            if (std::exchange(last_failure, error.code()) != error.code() &&
                error.code() != ESHUTDOWN && error.code() != ECANCELED) {
                log_.warning(std::string("cannot free space: ") + error.what());
            }
        }
        stopped.wait_for(lock, stop, pause, [] { return false; });
    }
}

// One that takes too long may yet free something.
bool Reclaimer::ask_history(const std::function<bool(history::History&)>& call) {
    if (!keeper_.is_open()) {
        return false;
    }
    try {
        const auto result = keeper_.poll(keeper_.start([call](history::History& history) {
            return Json::object({{"freed", call(history)}});
        }),
                                         kReliefPatience);
        return !result || (*result)["freed"].boolean();
    } catch (const Error&) {
        return false;  // the keeper reports it
    }
}

// A lower counts what is freed only some time later, so history gives way only to a call that has
// failed again after everything else.
bool Reclaimer::relieve(const Request& request) {
    const uint64_t attempt = request.offset;
    const uint64_t wanted = std::min<uint64_t>(request.length, kWantedBytesMax);
    if (attempt >= kPatientAttempts && request.variant == ENOSPC && keeper_.is_open() &&
        !is_remote_ && space_of(lower_).free_bytes < wanted + kMarginBytes) {
        keeper_.history().hurry();
    }
    bool freed = ask_history([](history::History& history) { return history.free_pending(); });
    freed |= backlog().files > 0;
    hurry();
    if (request.variant == EDQUOT || is_remote_) {
        return freed;
    }
    if (space_of(lower_).free_bytes >= wanted + kMarginBytes || (freed && attempt == 0)) {
        return freed || attempt == 0;
    }
    return trim_cache(wanted) ||
           ask_history([wanted](history::History& history) { return history.give_way(wanted); }) ||
           freed;
}

}  // namespace qufs::service
