// SPDX-License-Identifier: GPL-2.0-only
// History beside a model that has a picture of the tree after every change. QUFS_SEED replays one.
#include <fmt/core.h>

#include <catch2/catch.hpp>
#include <set>
#include <thread>

#include "io/path.hpp"
#include "io/text.hpp"
#include "upkeep.hpp"
#include "workload.hpp"

using namespace qufs;
using namespace qufs::test;
using history::History;

namespace {

std::string story(const Workload& workload) {
    std::string text;
    for (size_t index = 0; index < workload.frames.size(); ++index) {
        text += fmt::format("{}: {}\n", index, workload.frames[index].change);
    }
    return text;
}

void require_same(const Workload& workload, size_t frame, const Picture& expected,
                  const Picture& found) {
    const std::string fault = difference(expected, found);
    INFO((fault.empty() ? "" : fmt::format("{}in frame {}", story(workload), frame)));
    REQUIRE_THAT(fault, Catch::Equals(""));
}

void require_frame(History& history, const Workload& workload, size_t index) {
    const Workload::Frame& frame = workload.frames.at(index);
    require_same(workload, index, frame.picture, picture_at(history, frame.time_ns));
}

// Each path's log has all that the path has held, ends with what it holds, and is never lost.
void require_logs(History& history, const Workload& workload, size_t first_frame) {
    std::map<std::string, std::set<std::string>> held;
    for (size_t index = first_frame; index < workload.frames.size(); ++index) {
        for (const auto& [path, item] : workload.frames[index].picture) {
            if (S_ISREG(item.attributes.mode) && !item.any_attributes) {
                held[path].insert(*item.bytes);
            }
        }
    }
    INFO(story(workload));
    const Picture& last = workload.frames.back().picture;
    for (const auto& [path, contents] : held) {
        INFO("the log of " << quote(path));
        std::set<std::string> found;
        const auto log = log_of(history, path);
        for (const history::Version& version : log) {
            const std::string bytes = bytes_of(history, version.entry);
            INFO("version " << version.number);
            REQUIRE((bytes != kLost));
            const history::Trail then = history.trail(version.path, {version.moment});
            REQUIRE((history::path_of(then) != version.path ||
                     bytes_of(history, then.back()) == bytes));
            found.insert(bytes);
        }
        REQUIRE(std::ranges::includes(found, contents));
        const auto now = last.find(path);
        const bool present = now != last.end() && S_ISREG(now->second.attributes.mode);
        REQUIRE(log.back().current == present);
        REQUIRE((!present || bytes_of(history, log.back().entry) == *now->second.bytes));

        const auto [directory, name] = split_path(path);
        const Strings names = history.names(directory, "", 1000);
        REQUIRE(std::ranges::count(names, name) == 1);
        REQUIRE(history::path_of(history.latest(path)) == path);
    }
}

// Removal cuts an unfinished edit. That comes too late for the first of several names to go.
Picture as_removed(Picture standing, const Workload::Frame& frame) {
    std::set<uint64_t> cut;
    for (auto item = standing.rbegin(); item != standing.rend(); ++item) {
        if (cut.insert(item->second.file).second && item->second.attributes.links > 1) {
            item->second = frame.picture.at(item->first);
        }
    }
    return standing;
}

history::Settings borrowing() {
    history::Settings settings;
    settings.borrow_bytes = Workload::kBorrowBytes;
    return settings;
}

void follow_the_model(uint64_t seed) {
    SimulatedMachine machine({.reflinks = seed % 2 == 0});
    Workload workload(machine, seed);
    for (size_t count = workload.below(40); count > 0; --count) {
        workload.change();
    }
    workload.close_all();
    const size_t first = workload.frames.size() - 1;
    auto history = machine.start(borrowing());

    size_t ingested = first;
    size_t committed = first;
    for (int round = 0; round < 120; ++round) {
        workload.change();
        const size_t event = workload.below(40);
        if (event < 8) {
            history->work();
            ingested = workload.frames.size() - 1;
        } else if (event < 10) {
            workload.sync(*history);
            committed = ingested = workload.frames.size() - 1;
        } else if (event == 10) {
            history.reset();
            history = machine.start(borrowing());
            ingested = committed;
        } else if (event == 11) {
            workload.close_all();
            history.reset();
            machine.module.unmount();
            history = machine.start(borrowing());
            ingested = committed;
        } else if (event == 12) {
            const size_t before = workload.frames.size() - 1;
            const Picture standing = picture_of(*machine.lower);
            const std::string top = workload.remove_tree();
            history->work();
            ingested = before + 1;
            if (!top.empty()) {
                require_same(workload, before,
                             as_removed(subtree(standing, top), workload.frames[before]),
                             picture_of(*history, {history->now(), true}, top));
            }
        }
        // The live tree is usually ahead of ingest by now.
        require_frame(
            *history, workload,
            workload.below(2) == 0 ? ingested : first + workload.below(ingested - first + 1));
    }
    workload.close_all();
    workload.sync(*history);
    REQUIRE(history->status().lost_versions == 0);
    history.reset();
    machine.module.unmount();
    REQUIRE_THAT(findings(machine), Catch::Equals(Strings{}));

    if (seed % 2 == 0) {
        remove_catalog(machine);
        REQUIRE(history::check(machine.parts(), true, machine.log).rebuilt);
    }
    history = seed % 3 == 0 ? open_offline(machine) : machine.start(borrowing());
    for (size_t index = first; index < workload.frames.size(); ++index) {
        require_frame(*history, workload, index);
    }
    require_logs(*history, workload, first);
    REQUIRE_THAT(machine.messages, Catch::Equals(Strings{}));
}

// Any time gives the whole tree of a time that is no later, and no more than four times as old.
void thin_the_model(uint64_t seed) {
    SimulatedMachine machine;
    Workload workload(machine, seed);
    for (size_t count = workload.below(30); count > 0; --count) {
        workload.change();
    }
    workload.close_all();
    const size_t first = workload.frames.size() - 1;
    history::Settings settings = borrowing();
    settings.keep_all = std::chrono::hours(1);
    auto history = machine.start(settings);

    const auto require_thinned = [&](size_t index) {
        const int64_t now_ns = machine.lower->now_ns();
        const int64_t asked_ns = workload.frames[index].time_ns;
        const history::Moment moment = history->moment_at(asked_ns);
        const int64_t given_ns = history->time_of(moment);
        REQUIRE(given_ns <= asked_ns);
        REQUIRE(now_ns - given_ns <= 4 * (now_ns - asked_ns));
        REQUIRE((given_ns == asked_ns || now_ns - asked_ns > kHour));
        while (index > first && workload.frames[index].start_ns > given_ns) {
            --index;
        }
        if (index == first || workload.frames[index].time_ns <= given_ns) {  // not during a change
            require_same(workload, index, workload.frames[index].picture,
                         picture_of(*history, {moment}));
        }
    };
    for (int round = 0; round < 150; ++round) {
        machine.lower->advance(workload.below(30) == 0 ? 5 * kHour : workload.below(20 * kMinute));
        workload.change();
        if (workload.below(10) == 0) {
            workload.sync(*history);
            require_thinned(first + 1 + workload.below(workload.frames.size() - first - 1));
        } else if (workload.below(30) == 0) {
            history.reset();
            history = machine.start(settings);
        }
    }
    workload.close_all();
    workload.sync(*history);
    for (size_t index = first + 1; index < workload.frames.size(); ++index) {
        require_thinned(index);
    }
    history.reset();
    machine.module.unmount();
    REQUIRE_THAT(findings(machine), Catch::Equals(Strings{}));
    REQUIRE_THAT(machine.messages, Catch::Equals(Strings{}));
}

// With changes that history cannot see, a version may be lost and a tree may be inexact. But ingest
// goes on, each version has bytes that some file has held, and the present is exact.
void blind_the_model(uint64_t seed) {
    SimulatedMachine machine({.handles = seed % 3 != 0, .reflinks = seed % 2 == 0});
    Workload workload(machine, seed);
    history::Settings settings = borrowing();
    settings.keep_all = std::chrono::hours(1);
    auto history = machine.start(settings);
    std::set<std::string> held{"", kLost};
    std::set<std::string> paths;
    const auto change = [&](size_t count) {
        for (; count > 0; --count) {
            workload.change();
            for (const auto& [path, item] : picture_of(*machine.lower)) {
                held.insert(*item.bytes);
                paths.insert(path);
            }
        }
    };
    for (int round = 0; round < 50; ++round) {
        change(2);
        const size_t event = workload.below(12);
        if (event < 2) {
            workload.close_all();
            machine.module.around([&] {
                change(1 + workload.below(6));
                workload.close_all();
            });
        } else if (event < 4) {
            bool& blind = event == 2 ? machine.module.overflowing : machine.module.spool_full;
            blind = true;
            change(1 + workload.below(6));
            blind = false;
        } else if (event < 6) {
            history->work();
        } else if (event == 6) {
            history.reset();
            history = machine.start(settings);
        } else if (event == 7) {
            machine.lower->advance(workload.below(kHour));
            workload.sync(*history);
        }
    }
    workload.close_all();
    workload.sync(*history);
    INFO(story(workload));
    for (const std::string& path : paths) {
        INFO("the log of " << quote(path));
        for (const std::string& bytes : versions_of(*history, path)) {
            REQUIRE((held.contains(bytes)));
        }
    }
    for (const Workload::Frame& frame : workload.frames) {
        for (const auto& [path, item] : picture_at(*history, frame.time_ns)) {
            INFO(quote(path) << " after " << frame.change);
            REQUIRE((held.contains(*item.bytes)));
        }
    }
    require_same(workload, workload.frames.size() - 1, picture_of(*machine.lower),
                 picture_of(*history, {history->now()}));
    history.reset();
    machine.module.unmount();
    REQUIRE_THAT(history::check(machine.parts(), false, machine.log).problems,
                 Catch::Equals(Strings{}));
}

// One thread changes files, one ingests, and this one reads a tree from before all that.
void race_the_model(uint64_t seed) {
    SimulatedMachine machine;
    Workload workload(machine, seed);
    for (int count = 0; count < 40; ++count) {
        workload.change();
    }
    workload.close_all();
    const auto history = machine.start(borrowing());
    for (int count = 0; count < 10; ++count) {
        workload.change();
    }
    workload.sync(*history);
    const Workload::Frame frame = workload.frames.back();

    std::atomic<bool> done = false;
    std::jthread ingest([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
            history->work();
            std::this_thread::sleep_for(std::chrono::microseconds(700));
        }
    });
    const std::jthread changes([&] {
        for (int count = 0; count < 150; ++count) {
            workload.change();
            std::this_thread::sleep_for(std::chrono::microseconds(100));
        }
        done = true;
    });
    do {
        // A file's number changes when it is deleted, which may be between two of its names.
        Picture found = picture_at(*history, frame.time_ns);
        std::map<uint64_t, uint64_t> numbers;
        for (auto& [path, item] : found) {
            if (const auto known = frame.picture.find(path); known != frame.picture.end()) {
                item.file = numbers.try_emplace(known->second.file, item.file).first->second;
            }
        }
        REQUIRE_THAT(difference(frame.picture, found), Catch::Equals(""));
    } while (!done);
    ingest.request_stop();
    ingest.join();
    REQUIRE_THAT(difference(frame.picture, picture_at(*history, frame.time_ns)), Catch::Equals(""));
}

}  // namespace

TEST_CASE("the tree at every time and every path's versions agree with a model", "[history]") {
    for_seeds(1, 12, follow_the_model);
}

TEST_CASE("thinned history has whole trees that agree with a model", "[history]") {
    for_seeds(1, 6, thin_the_model);
}

TEST_CASE("changes that history cannot see never stop it or give wrong bytes", "[history]") {
    for_seeds(1, 8, blind_the_model);
}

TEST_CASE("an old tree holds still while files change and are ingested", "[history]") {
    for_seeds(1, 5, race_the_model);
}

TEST_CASE("history agrees with a model for many seeds", "[history][long]") {
    for_seeds(100, 300, follow_the_model);
}

TEST_CASE("thinned history agrees with a model for many seeds", "[history][long]") {
    for_seeds(100, 150, thin_the_model);
}

TEST_CASE("unseen changes give no wrong bytes for many seeds", "[history][long]") {
    for_seeds(100, 300, blind_the_model);
}

TEST_CASE("an old tree holds still for many seeds", "[history][long]") {
    for_seeds(100, 200, race_the_model);
}
