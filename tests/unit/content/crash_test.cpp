// SPDX-License-Identifier: GPL-2.0-only
// A whole History, and a crash that comes while a file which it never stored is being changed.
#include <catch2/catch.hpp>

#include "simulation/simulated_machine.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

constexpr int64_t kMinuteNs = 60'000'000'000;

// The crash keeps all that the lower was told, and only those records that were durable.
struct Crash {
    explicit Crash(bool strict, bool handles = true) : machine({.handles = handles}) {
        module.strict = strict;
        module.mkdir("/d");
        module.save("/d/f", old);
        module.chmod("/d/f", 0640);
        module.save("/d/g", "other");
        history = machine.start();
        module.save("/noticed", "so that history has begun");
        machine.sync(*history);
        synced_ns = machine.lower->now_ns();
        history.reset();
    }

    void restart() {
        history.reset();
        module.writer().forget();
        machine.lower->reboot();
        module.mount(module.writer().end());
        history = machine.start();
        machine.sync(*history);
    }

    std::string bytes_at(const std::string& path, int64_t time_ns) const {
        const history::Trail trail = history->trail(path, {history->moment_at(time_ns)});
        if (history::path_of(trail) != path) {
            return "(absent)";
        }
        std::string bytes = "(lost)";
        if (trail.back().bytes != history::Bytes::lost) {
            std::ignore = error_of([&] { bytes = read_entry(*history, trail.back()); });
        }
        return bytes == old ? "(old)" : bytes.substr(0, 20);
    }

    void delete_kept_files() {
        machine.delete_kept_files();
        machine.sync(*history);
    }

    const std::string old = noise(1, 20 * kKiB);
    SimulatedMachine machine;
    SimulatedModule& module = machine.module;
    std::unique_ptr<history::History> history;
    int64_t synced_ns = 0;
};

}  // namespace

TEST_CASE("a deleted file whose record a crash took is known by its label") {
    Crash crash(false, GENERATE(true, false));
    const bool whole_directory = GENERATE(false, true);
    whole_directory ? crash.module.remove_all("/d") : crash.module.remove("/d/f");
    const int64_t removed_ns = crash.machine.lower->now_ns();
    crash.restart();
    if (GENERATE(false, true)) {
        crash.restart();  // which finds the label again
    }
    crash.delete_kept_files();

    CHECK(crash.bytes_at("/d/f", crash.synced_ns) == "(old)");
    CHECK(crash.bytes_at("/d/f", removed_ns + 1) == "(absent)");
    const auto versions = crash.history->log("/d/f", 0, 100).versions;
    REQUIRE(versions.size() == 1);
    CHECK(versions[0].entry.attributes.mode == (S_IFREG | 0640));
}

TEST_CASE("a file that was replaced just before a crash is known by its label") {
    Crash crash(false);
    crash.module.save("/new", "new");
    crash.module.rename("/new", "/d/f");
    crash.restart();
    crash.delete_kept_files();
    CHECK(crash.bytes_at("/d/f", crash.synced_ns) == "(old)");
    CHECK(crash.bytes_at("/d/f", crash.machine.lower->now_ns()) == "new");
}

TEST_CASE("a label does not vouch for bytes that were written since the last sync") {
    Crash crash(false);
    {
        SimulatedModule::File file = crash.module.open("/d/f");
        const bool removed_first = GENERATE(false, true);
        if (removed_first) {
            crash.module.remove("/d/f");
        }
        file.truncate(0);
        if (!removed_first) {
            crash.module.remove("/d/f");
        }
    }
    crash.restart();
    CHECK(crash.bytes_at("/d/f", crash.synced_ns) == "(lost)");
}

TEST_CASE("a label does not change what a path is known to have held") {
    Crash crash(false);
    crash.history = crash.machine.start();
    crash.module.mkdir("/e");
    crash.module.save("/e/f", "stored");
    crash.machine.sync(*crash.history);
    const int64_t synced_ns = crash.machine.lower->now_ns();
    crash.module.rename("/e", "/aside");
    crash.module.rename("/d", "/e");
    crash.module.remove("/e/f");
    crash.restart();
    CHECK(crash.bytes_at("/e/f", synced_ns) == "stored");
}

TEST_CASE("a file that was renamed and deleted just before a crash goes by its known name") {
    Crash crash(false);
    crash.history = crash.machine.start();
    crash.module.write("/d/g", 0, "OTHER");
    crash.machine.sync(*crash.history);
    const int64_t synced_ns = crash.machine.lower->now_ns();
    crash.module.rename("/d/g", "/h");
    crash.module.remove("/h");
    crash.restart();
    CHECK(crash.bytes_at("/d/g", synced_ns) == "OTHER");
    CHECK(crash.bytes_at("/h", synced_ns) == "(absent)");
    CHECK(crash.bytes_at("/d/g", crash.machine.lower->now_ns()) == "(absent)");
}

TEST_CASE("a crash puts a file in doubt even if its last known edit left the same bytes") {
    Crash crash(false);
    crash.history = crash.machine.start();
    crash.module.save("/file", "same");
    crash.machine.sync(*crash.history);
    crash.module.write("/file", 0, "same");
    crash.module.writer().sync();
    const history::Attributes before = crash.machine.lower->stat("/file").value().attributes;
    crash.module.write("/file", 0, "torn");
    crash.machine.lower->at("/file")->attributes = before;
    crash.restart();
    CHECK(crash.bytes_at("/file", crash.machine.lower->now_ns()) == "torn");
}

TEST_CASE("a label that is not sound is ignored") {
    const std::string time =
        "0000000000000010"
        "0000000000000020";
    const auto label = history::parse_label(time + "/a\nb");
    REQUIRE(label);
    CHECK(label->ctime_ns == 16);
    CHECK(label->size == 32);
    CHECK(label->path == "/a\nb");
    for (const std::string& target :
         {std::string(), time, time + "/", time + "a", time + "/../a", time + "/.qufs/rules",
          time.substr(1) + "/a", "-" + time.substr(1) + "/a", "f" + time.substr(1) + "/a"}) {
        CAPTURE(target);
        CHECK_FALSE(history::parse_label(target));
    }
}

TEST_CASE("strict durability keeps a file that was being edited at a crash") {
    Crash crash(true);
    const int how = GENERATE(0, 1, 2, 3);
    CAPTURE(how);
    std::optional<SimulatedModule::File> file(std::in_place, crash.module, "/d/f");
    crash.module.writer().sync();
    if (how == 1) {
        file->append("more");
    } else if (how == 2) {
        file->write(5000, "new");
        crash.machine.lower->advance(kMinuteNs);
        file->write(5001, "newer");  // to a page that is saved already
    } else if (how == 3) {
        file->truncate(100);
    }
    file.reset();
    crash.restart();
    crash.module.save("/d/f", "later");
    crash.machine.sync(*crash.history);
    CHECK(crash.bytes_at("/d/f", crash.synced_ns) == "(old)");
}

TEST_CASE("strict durability does not excuse an edit that was made after the crash") {
    Crash crash(true);
    crash.module.write("/d/f", 0, "new");
    const bool reboots = GENERATE(false, true);
    reboots ? crash.machine.lower->reboot() : crash.machine.lower->advance(kMinuteNs);
    crash.module.around([&] { crash.module.write("/d/f", 15 * kKiB, "unseen"); });

    crash.module.writer().forget();
    if (!reboots) {
        crash.machine.lower->reboot();
    }
    crash.module.mount(crash.module.writer().end());
    crash.history = crash.machine.start();
    crash.machine.sync(*crash.history);
    CHECK(crash.bytes_at("/d/f", crash.synced_ns) == "(lost)");
}

}  // namespace qufs::test
