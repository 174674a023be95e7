// SPDX-License-Identifier: GPL-2.0-only
// What the daemon does by the clock: steps of freeing, and scheduled snapshots.
#include <catch2/catch.hpp>

#include "io/time.hpp"
#include "reclaim/pacer.hpp"
#include "service/schedule.hpp"

using namespace qufs;
using namespace std::chrono_literals;
using reclaim::Pace;
using reclaim::Pacer;

namespace {

// The part of a minute that steps of a tenth of a second take.
double share_of_time(const Pacer::Sight& sight, const Pacer::Cost& cost = {.io = 100ms}) {
    Pacer pacer;
    const Pacer::Clock::time_point start{1h};
    std::chrono::duration<double> worked{};
    for (auto now = start; now < start + 1min; now += pacer.pause()) {
        pacer.observe(now, sight);
        if (pacer.may_step(now)) {
            pacer.stepped(now += 100ms, cost);
            worked += 100ms;
        }
    }
    return worked / 1min;
}

class TimeZone {
  public:
    explicit TimeZone(const char* zone) { ::setenv("TZ", zone, 1); }
    TimeZone(const TimeZone&) = delete;
    TimeZone& operator=(const TimeZone&) = delete;
    ~TimeZone() {
        ::unsetenv("TZ");
        ::tzset();
    }
};

// The names that a schedule makes, when it is asked every ten minutes.
std::vector<std::string> names_made(const std::string& period, int64_t from_s, int hours) {
    const service::Schedule schedule{period, service::named_period(period).value(), 2};
    std::vector<history::Snapshot> snapshots{{"mine", "", {}, 0}};
    std::vector<std::string> names;
    for (int64_t second = from_s; second < from_s + int64_t{hours} * 3600; second += 600) {
        const int64_t now_ns = second * kNanosecondsPerSecond;
        if (const auto name = service::due_snapshot(schedule, snapshots, now_ns)) {
            snapshots.push_back({names.emplace_back(*name), period, {}, now_ns});
        }
    }
    std::vector<std::string> expired = names;
    expired.resize(std::max<size_t>(names.size(), 2) - 2);
    CHECK(service::expired_snapshots(schedule, snapshots) == expired);
    return names;
}

}  // namespace

TEST_CASE("freeing is fast when idle, yields when busy, and does not when space is short") {
    CHECK(share_of_time({}) > 0.8);
    CHECK(share_of_time({.has_io = true}) == Approx(0.02).margin(0.005));
    CHECK(share_of_time({.has_io = true}, {.cpu = 100ms}) == Approx(1.0 / 13).margin(0.005));
    CHECK(share_of_time({.has_io = true, .is_growing = true, .is_short = true}) > 0.99);
}

TEST_CASE("freeing waits for a burst of removals to end, but not for ever") {
    Pacer pacer;
    Pacer::Clock::time_point now{1h};
    pacer.observe(now, {.is_growing = true});
    CHECK_FALSE(pacer.may_step(now));
    pacer.observe(now += 1s, {});
    CHECK(pacer.pace() == Pace::idle);
    CHECK(share_of_time({.is_growing = true}) > 0.5);
}

TEST_CASE("a schedule makes one snapshot in each period of local time") {
    using Names = std::vector<std::string>;
    const TimeZone zone("CET-1CEST,M3.5.0,M10.5.0/3");
    constexpr int64_t kBeforeWinterTime = 1'792'882'800;  // 2026-10-25 01:00, a Sunday
    CHECK(names_made("hourly", kBeforeWinterTime, 4) ==
          Names{"hourly-2026-10-25T010000", "hourly-2026-10-25T020000",
                "hourly-2026-10-25T020000-2", "hourly-2026-10-25T030000"});
    CHECK(names_made("nightly", kBeforeWinterTime, 30) ==
          Names{"nightly-2026-10-25T010000", "nightly-2026-10-26T000000"});
    CHECK(names_made("weekly", kBeforeWinterTime, 9 * 24) == Names{"weekly-2026-10-25T010000",
                                                                   "weekly-2026-10-26T000000",
                                                                   "weekly-2026-11-02T000000"});
    CHECK(names_made("monthly", kBeforeWinterTime, 9 * 24) ==
          Names{"monthly-2026-10-25T010000", "monthly-2026-11-01T000000"});
}

TEST_CASE("a snapshot's name must be able to stand in a view's name") {
    for (const std::string name : {"a", "v1.2", "two words", "雪", "it's; $(x) %s"}) {
        CHECK_NOTHROW(service::check_snapshot_name(name));
    }
    for (const std::string& name :
         std::vector<std::string>{"", "a/b", "-f", " a", "a\n", "a.quFile.raw", "\xff",
                                  std::string("a\0b", 3), std::string(129, 'n')}) {
        CHECK_THROWS_WITH(service::check_snapshot_name(name), Catch::Contains("bad snapshot name"));
    }
}
