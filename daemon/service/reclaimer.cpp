// SPDX-License-Identifier: GPL-2.0-only
#include "service/reclaimer.hpp"

#include "io/file.hpp"
#include "io/owner.hpp"
#include "io/time.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

constexpr auto kIdleTime = 500ms;
constexpr auto kPauseAfterFailure = 2s;
constexpr auto kJobPatience = 6s;
constexpr auto kReliefTime = 12s;
// Counted over all of a call's requests for relief.
constexpr uint64_t kRoundsBeforeGivingWay = 1;
constexpr uint64_t kRoundsBeforeHurrying = 2;
// Each of the lower's commits writes the blocks that a batch has changed, so few large ones are
// cheapest.
constexpr uint32_t kStepFiles = 4096;
constexpr uint64_t kStepBytes = uint64_t{256} << 20;
// A call may ask for any amount, and fail for a reason that no freeing would mend, such as a quota.
constexpr uint64_t kWantedBytesMax = uint64_t{64} << 20;
constexpr uint64_t kMarginBytes = uint64_t{2} << 20;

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

Reclaimer::Space Reclaimer::space() const {
    const FileSystemSpace space = is_remote_ ? FileSystemSpace() : space_of(lower_);
    return space.capacity_bytes == 0
               ? Space{UINT64_MAX / 2, 0}
               : Space{space.free_bytes, history::reserve_of(space.capacity_bytes)};
}

void Reclaimer::set_batching(bool batches) {
    {
        const std::unique_lock alone(calling_);
        batches_ = batches;
    }
    if (is_running_) {
        release(0, 0);
    }
}

void Reclaimer::run() {
    has_room_ = !is_short();
    is_running_ = true;
    release(0, 0);
    thread_ = std::jthread([this](const std::stop_token& stop) { work(stop); });
}

qufs_release Reclaimer::release(uint32_t files, uint64_t bytes) {
    const std::shared_lock calling(calling_);
    qufs_release call{.flags = batches_ && has_room_ ? QUFS_RELEASE_RENEW : 0,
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
    const Space space = this->space();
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
    if (evictable == 0) {
        return false;
    }
    const Space space = this->space();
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

// What the lower frees is written by other programs' commits, so all of that time counts as I/O.
void Reclaimer::step(const Backlog& backlog, const std::stop_token& stop) {
    reclaim::Pacer::Cost cost;
    if (backlog.files > 0) {
        const Clock::time_point start = Clock::now();
        last_files_ = release(kStepFiles, kStepBytes).held_files;
        cost.io = Clock::now() - start;
    }
    if (backlog.in_store) {
        const uint64_t ticket = keeper_.start([](history::History& history) {
            const auto [start, cpu_start] = std::pair(Clock::now(), cpu_time());
            history.reclaim();
            const std::chrono::nanoseconds cpu = cpu_time() - cpu_start;
            return Json::object(
                {{"cpu_ns", cpu.count()}, {"io_ns", (Clock::now() - start - cpu).count()}});
        });
        std::optional<Json> times;
        while (!stop.stop_requested() && !(times = keeper_.poll(ticket, kIdleTime))) {
            release(0, 0);
        }
        if (times) {
            cost.cpu = std::chrono::nanoseconds((*times)["cpu_ns"].integer());
            cost.io += std::chrono::nanoseconds((*times)["io_ns"].integer());
        }
    }
    pacer_.stepped(Clock::now(), cost);
}

Reclaimer::Clock::duration Reclaimer::turn(const std::stop_token& stop) {
    const Space space = this->space();
    // A store to a mapping cannot always wait for space, so none is held back when little is left.
    has_room_ = space.free_bytes >= space.reserve_bytes;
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

Reclaimer::Help Reclaimer::ask_history(const std::function<bool(history::History&)>& call) {
    if (!keeper_.is_open()) {
        return Help::none;
    }
    try {
        const uint64_t ticket = keeper_.start([call](history::History& history) {
            return Json::object({{"freed", call(history)}});
        });
        const auto result = keeper_.poll(ticket, kJobPatience);
        if (!result || keeper_.owes_frees()) {
            return Help::coming;
        }
        return (*result)["freed"].boolean() ? Help::given : Help::none;
    } catch (const Error&) {
        return Help::none;  // the keeper reports it
    }
}

Reclaimer::Help Reclaimer::free_pending() {
    const Help help = ask_history(&history::History::free_pending);
    const bool had_files = backlog().files > 0;
    hurry();
    return std::max(help, had_files ? Help::given : Help::none);
}

// A lower counts what is freed only some time later, so history gives way only to a call that has
// failed again after everything else. A call has few attempts, so none ends while help is coming.
bool Reclaimer::relieve(const Request& request) {
    if (request.variant == EDQUOT || is_remote_) {
        return free_pending() != Help::none;
    }
    const uint64_t wanted = std::min<uint64_t>(request.length, kWantedBytesMax);
    const auto has_room = [&] { return space().free_bytes >= wanted + kMarginBytes; };
    const Clock::time_point end = Clock::now() + kReliefTime;
    bool freed = false;
    for (uint64_t round = request.offset;; ++round) {
        if (round >= kRoundsBeforeHurrying && keeper_.is_open() && !has_room()) {
            keeper_.history().hurry();
        }
        Help help = free_pending();
        if (has_room()) {
            return freed || help != Help::none || round == 0;
        }
        if (help == Help::none || (help == Help::given && round >= kRoundsBeforeGivingWay)) {
            const auto give_way = [wanted](history::History& past) {
                return past.give_way(wanted);
            };
            help = std::max(help, trim_cache(wanted) ? Help::given : ask_history(give_way));
        }
        freed |= help != Help::none;
        if (help != Help::coming || Clock::now() >= end) {
            return freed;
        }
    }
}

}  // namespace qufs::service
