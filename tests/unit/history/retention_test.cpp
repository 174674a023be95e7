// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <bit>
#include <catch2/catch.hpp>

#include "support.hpp"

using namespace qufs;
using namespace qufs::test;
using namespace std::chrono_literals;

namespace {

void require_clean(SimulatedMachine& machine, std::unique_ptr<history::History>& history) {
    history.reset();
    machine.module.unmount();
    CHECK_THAT(findings(machine), Catch::Equals(Strings{}));
}

}  // namespace

TEST_CASE("all recent versions are kept, then one from each interval twice as long", "[history]") {
    history::Settings settings;
    int64_t keep_ns = kDay;
    if (GENERATE(false, true)) {
        settings.keep_all = 10min;
        keep_ns = 10 * kMinute;
    }
    constexpr int kSavesPerKeep = 10;
    constexpr int kSaves = 70 * kSavesPerKeep;
    const int saves_per_sync = GENERATE(false, true) ? kSaves : 13;
    CAPTURE(keep_ns, saves_per_sync);

    SimulatedMachine machine;
    auto history = machine.start(settings);
    for (int save = 0; save < kSaves; ++save) {
        machine.module.save("/file", std::to_string(save));
        machine.lower->advance(keep_ns / kSavesPerKeep - kSecond / 10);
        if (save % saves_per_sync == saves_per_sync - 1) {
            machine.sync(*history);
        }
    }
    machine.sync(*history);

    // A version is of the interval in which it was made, or else of that in which it ended.
    std::map<int, int> made;
    std::map<int, int> held;
    const Strings versions = versions_of(*history, "/file");
    for (const std::string& bytes : versions) {
        const unsigned age = kSaves - std::stoi(bytes);
        const int interval = std::bit_width((age - 1) / kSavesPerKeep);
        ++made[interval];
        ++held[interval];
        ++held[std::bit_width(age / kSavesPerKeep)];
    }
    CAPTURE(versions);
    CHECK(made[0] == kSavesPerKeep);
    for (int interval = 1; interval <= 6; ++interval) {
        CAPTURE(interval);
        CHECK(held[interval] >= 1);
        CHECK(made[interval] <= (interval == 1 ? 2 : 1));  // the first has the day's first state
    }
    CHECK(versions.size() <= kSavesPerKeep + 1 + 7);
    CHECK(history->status().versions == versions.size());
    require_clean(machine, history);
}

TEST_CASE("unknown bytes do not pass for an empty file once the version before is thinned",
          "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/file", "thinned");
    machine.sync(*history);
    history.reset();
    machine.module.unmount();
    machine.module.save("/file", "noticed at the mount");
    history = machine.start();
    machine.sync(*history);

    machine.lower->advance(2 * kDay);
    const int64_t unknown_ns = mark_time(machine);
    machine.module.around([&] { machine.module.save("/file", "takes those bytes away"); });
    machine.module.save("/file", "recorded");
    machine.sync(*history);
    REQUIRE(versions_of(*history, "/file").front() != "thinned");
    CHECK(*picture_at(*history, unknown_ns).at("/file").bytes == kLost);

    machine.lower->advance(1000 * kDay);
    machine.sync(*history);
    CHECK(versions_of(*history, "/file") == Strings{"recorded"});
    require_clean(machine, history);
}

TEST_CASE("thinning gives space back, and a thinned key is stale", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    for (uint64_t seed = 0; seed < 30; ++seed) {
        machine.module.save("/file", noise(seed, kFileBytes));
    }
    machine.module.save("/brief", "never at a kept time");
    machine.module.remove("/brief");
    machine.lower->advance(23 * kHour);
    machine.sync(*history);
    CHECK(history->status().versions == 31);
    CHECK(machine.disk->allocated_bytes() > 30 * kFileBytes);
    const auto log = log_of(*history, "/file");

    machine.lower->advance(30 * kDay);
    machine.sync(*history);
    CHECK(history->status().versions <= 2);
    CHECK(machine.disk->allocated_bytes() < 6 * kFileBytes);
    CHECK((versions_of(*history, "/file").back() == noise(29, kFileBytes)));
    CHECK(std::ranges::count_if(log, [&](const history::Version& version) {
              return error_of([&] { std::ignore = read_entry(*history, version.entry); }) == ESTALE;
          }) >= 28);
    require_clean(machine, history);
}

TEST_CASE("a deleted path keeps its last file for as long as an earlier one", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/file", "public");
    auto history = machine.start();
    machine.module.create("/draft", 0600);
    machine.module.save("/draft", "private");
    machine.module.rename("/draft", "/file");
    machine.module.remove("/file");
    machine.lower->advance(30 * kDay);
    machine.sync(*history);

    // Its mode is what guards the earlier one, and its bytes are what undelete should give.
    CHECK(history->latest("/file").back().attributes.mode == (S_IFREG | 0600));
    CHECK(versions_of(*history, "/file") == Strings{"public", "private"});
    require_clean(machine, history);
}

TEST_CASE("the oldest versions make room within the budget", "[history]") {
    history::Settings settings{.budget_bytes = 4 * kMebibyte};
    SimulatedMachine machine;
    auto history = machine.start(settings);
    machine.module.save("/quiet", "saved once");
    const int64_t early_ns = mark_time(machine);
    const int saves_per_sync = GENERATE(1, 60);
    for (int save = 1; save <= 60; ++save) {
        machine.module.save("/file", noise(save, kFileBytes));
        if (save % saves_per_sync == 0) {
            machine.sync(*history);
            REQUIRE(history->status().store_bytes <= settings.budget_bytes);
        }
    }
    const auto require_newest = [&](size_t least) {
        const Strings versions = versions_of(*history, "/file");
        REQUIRE(versions.size() >= least);
        for (size_t back = 0; back < versions.size(); ++back) {
            REQUIRE((versions[versions.size() - 1 - back] == noise(60 - back, kFileBytes)));
        }
        CHECK(versions_of(*history, "/quiet") == Strings{"saved once"});
    };
    require_newest(14);
    CHECK(machine.disk->allocated_bytes() < settings.budget_bytes * 5 / 4);
    CHECK(error_of([&] { std::ignore = history->moment_at(early_ns); }) == ENODATA);
    const int64_t oldest_ns = history->status().oldest_ns.value();
    CHECK(*picture_at(*history, oldest_ns).at("/file").bytes != kLost);

    settings.budget_bytes = kMebibyte;
    history->configure(settings);
    machine.sync(*history);
    CHECK(history->status().store_bytes <= kMebibyte);
    require_newest(2);
    CHECK_THAT(machine.messages, Catch::Equals(Strings{}));
    require_clean(machine, history);
}

TEST_CASE("the budget keeps recent history when the catalog's journal is what fills it",
          "[history]") {
    constexpr uint64_t kBudgetBytes = kMebibyte / 2;
    SimulatedMachine machine;
    auto history = machine.start({.budget_bytes = kBudgetBytes});
    const bool makes_versions = GENERATE(true, false);
    CAPTURE(makes_versions);
    for (int round = 0; round < 40; ++round) {
        machine.module.save("/notes", std::to_string(makes_versions ? round : 0));
        const int64_t time_ns = mark_time(machine);
        for (int file = 0; file < 40; ++file) {
            std::string path = noise(round * 40 + file, 200);
            std::erase_if(path, [](char byte) { return byte == '/' || byte == '\0'; });
            path.insert(0, "/");
            makes_versions ? machine.module.save(path, "") : machine.module.mkdir(path);
            machine.module.remove(path);
        }
        machine.sync(*history);
        CAPTURE(round);
        REQUIRE(history->status().store_bytes <= kBudgetBytes);
        REQUIRE(history->moment_at(time_ns).value == time_ns);
    }
    CHECK(history->status().oldest_ns);
    require_clean(machine, history);
}

TEST_CASE("copies of unchanged files give way before history does", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start({.budget_bytes = 3 * kMebibyte});
    machine.module.save("/edited", "one");
    machine.module.save("/edited", "two");
    for (int file = 0; file < 40; ++file) {
        machine.module.save(fmt::format("/{}", file), noise(file, kFileBytes));
    }
    machine.sync(*history);
    CHECK(history->status().store_bytes <= 3 * kMebibyte);
    CHECK(versions_of(*history, "/edited") == Strings{"one", "two"});

    machine.module.save("/0", "overwritten");
    machine.module.remove("/1");
    machine.sync(*history);
    CHECK((versions_of(*history, "/0") == Strings{noise(0, kFileBytes), "overwritten"}));
    for (int file = 1; file < 40; ++file) {
        CHECK(
            (versions_of(*history, fmt::format("/{}", file)) == Strings{noise(file, kFileBytes)}));
    }
    require_clean(machine, history);
}

TEST_CASE("a deleted file that exceeds the budget is reported, and evicts nothing", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/huge", noise(1, 3 * kMebibyte));
    const auto history = machine.start({.budget_bytes = 2 * kMebibyte});
    machine.module.save("/small", "one");
    machine.module.save("/small", "two");
    machine.module.remove("/huge");
    machine.sync(*history);
    CHECK(versions_of(*history, "/huge") == Strings{kLost});
    CHECK(versions_of(*history, "/small") == Strings{"one", "two"});
    CHECK(machine.messages == Strings{"a version of \"/huge\" is lost: there was no room for it"});
}

TEST_CASE("history gives way when the lower is nearly full", "[history]") {
    SimulatedMachine machine;
    uint64_t room = 200 * kMebibyte;
    history::Parts parts = machine.parts();
    parts.free_bytes = [&] { return room - std::min(room, machine.disk->allocated_bytes()); };
    history::History history(std::move(parts), Access::read_write, {}, machine.hooks(),
                             machine.log);
    machine.module.mount(history.next_position());
    for (uint64_t seed = 0; seed < 40; ++seed) {
        machine.module.save("/file", noise(seed, kFileBytes));
    }
    history.sync();
    CHECK(history.status().versions == 40);

    const uint64_t reserve = machine.disk->shape().capacity_bytes / 20;
    room = reserve + 3 * kMebibyte;
    history.work();
    CHECK(machine.disk->allocated_bytes() <= 3 * kMebibyte);
    CHECK(history.status().versions >= 8);
}
