// SPDX-License-Identifier: GPL-2.0-only
// A whole History, and a file that is edited while qufs is not mounted.
#include <catch2/catch.hpp>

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

}  // namespace qufs::test
