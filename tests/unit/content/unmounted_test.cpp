// SPDX-License-Identifier: GPL-2.0-only
// A whole History, and a file that is changed with no record: while unmounted, or at a crash.
#include <catch2/catch.hpp>

#include "history/spool/log_files.hpp"
#include "simulation/simulated_machine.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

constexpr history::Settings kSettings{.borrow_bytes = 64 * kKiB};

// A letter for each version: that of the state whose bytes it has, '-' for EIO, or '!'.
std::string letters(history::History& history, const std::vector<std::string>& states) {
    std::string letters;
    for (const history::Version& version : history.log("/f", 0, 100).versions) {
        std::string bytes;
        const int error = version.entry.bytes == history::Bytes::lost
                              ? EIO
                              : error_of([&] { bytes = read_entry(history, version.entry); });
        const auto state = std::ranges::find(states, bytes);
        letters += error == EIO            ? '-'
                   : state == states.end() ? '!'
                                           : static_cast<char>('a' + (state - states.begin()));
    }
    return letters;
}

}  // namespace

TEST_CASE("an edit made while unmounted never changes an old version silently") {
    const bool large = GENERATE(false, true);
    const bool ingested = GENERATE(true, false);
    const bool replaces = GENERATE(false, true);
    CAPTURE(large, ingested, replaces);
    SimulatedMachine machine({.handles = GENERATE(true, false)});
    SimulatedModule& module = machine.module;
    std::vector<std::string> states;
    const auto note = [&] { states.push_back(machine.lower->bytes("/f")); };

    auto history = machine.start(kSettings);
    module.save("/f", noise(1, large ? 400 * kKiB : 40 * kKiB));
    note();
    module.write("/f", 0, "second");
    note();
    module.unmount();
    if (ingested) {
        history->sync();
    }
    history.reset();

    // The size and the time of modification stay as they were.
    const timespec mtime = machine.lower->stat("/f").value().attributes.mtime;
    const std::string changed = std::string(states.back()).replace(30 * kKiB, 6, "unseen");
    if (replaces) {
        module.remove("/f");
    }
    module.save("/f", changed);
    module.change("/f", [&](history::Attributes& file) { file.mtime = mtime; });
    note();

    history = machine.start(kSettings);
    machine.sync(*history);
    const std::string old = ingested && !large ? "ab" : "--";
    CHECK(letters(*history, states) == old + "c");

    module.write("/f", 30 * kKiB, "fourth");
    note();
    machine.sync(*history);
    CHECK(letters(*history, states) == old + "cd");
    if (old == "--") {
        CHECK(std::ranges::any_of(machine.messages, [](const std::string& message) {
            return message.find("/f") != std::string::npos;
        }));
    }
}

TEST_CASE("a second edit made while unmounted does not hide the first") {
    const bool replaces = GENERATE(false, true);
    const bool edited_since = GENERATE(false, true);
    CAPTURE(replaces, edited_since);
    SimulatedMachine machine({.handles = GENERATE(true, false)});
    auto history = machine.start(kSettings);
    const auto edit_unmounted = [&](std::string_view bytes) {
        machine.module.unmount();
        history->sync();
        history.reset();
        if (replaces) {
            machine.module.save("/new", bytes);
            machine.module.rename("/new", "/f");
        } else {
            machine.module.save("/f", bytes);
        }
        history = machine.start(kSettings);
        machine.sync(*history);
    };
    const auto bytes_at = [&](int64_t time_ns) -> std::string {
        const history::Trail trail = history->trail("/f", {history->moment_at(time_ns)});
        REQUIRE(history::path_of(trail) == "/f");
        return trail.back().bytes == history::Bytes::lost ? "(lost)"
                                                          : read_entry(*history, trail.back());
    };

    machine.module.save("/f", "first");
    const int64_t first_ns = machine.lower->now_ns();
    edit_unmounted("second");
    const int64_t second_ns = machine.lower->now_ns();
    CHECK(bytes_at(second_ns) == "second");

    edit_unmounted("third");
    const int64_t third_ns = machine.lower->now_ns();
    if (edited_since) {
        machine.module.save("/f", "fourth");
        machine.sync(*history);
    }
    CHECK(bytes_at(first_ns) == "first");
    CHECK(bytes_at(second_ns) == "(lost)");
    CHECK(bytes_at(third_ns) == "third");
}

TEST_CASE("a file that is renamed while unmounted does not lend its past to the new name") {
    const bool born_mounted = GENERATE(false, true);
    const bool edited_since = GENERATE(false, true);
    CAPTURE(born_mounted, edited_since);
    SimulatedMachine machine;
    machine.module.save("/f", "never stored");
    if (!born_mounted) {
        machine.module.save("/other", "old");
    }
    auto history = machine.start(kSettings);
    machine.module.save("/other", "other");
    const int64_t before_ns = machine.lower->now_ns();
    machine.module.unmount();
    history->sync();
    history.reset();

    machine.module.rename("/other", "/f");
    const int64_t after_ns = machine.lower->now_ns();
    history = machine.start(kSettings);
    if (edited_since) {
        machine.module.save("/f", "edited");
    }
    machine.sync(*history);
    CHECK(history::path_of(history->trail("/f", {history->moment_at(before_ns)})) == "/");
    CHECK(read_entry(*history, history->trail("/f", {history->moment_at(after_ns)}).back()) ==
          "other");
}

TEST_CASE("a large file whose removal a crash leaves unrecorded keeps its versions") {
    SimulatedMachine machine({.handles = GENERATE(true, false)});
    const std::vector<std::string> states{noise(1, 400 * kKiB)};
    auto history = machine.start(kSettings);
    machine.module.save("/f", states[0]);
    machine.sync(*history);
    history.reset();

    machine.module.remove("/f");
    machine.module.writer().forget();
    machine.module.mount(machine.module.writer().end());
    history = machine.start(kSettings);
    machine.sync(*history);

    const history::LogFiles spool(machine.directory.spool.get());
    const auto kept = spool.list(QUFS_SPOOL_KEPT_PREFIX);
    REQUIRE(kept.size() == 1);
    spool.remove(history::KeptId{*kept.begin()});
    machine.sync(*history);
    REQUIRE_FALSE(machine.lower->stat("/f"));
    CHECK(letters(*history, states) == "a");
}

}  // namespace qufs::test
