// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <catch2/catch.hpp>
#include <thread>

#include "upkeep.hpp"

using namespace qufs;
using namespace qufs::test;
using namespace std::chrono_literals;

namespace {

// The tree is planted before history. Each cut keeps the change's records, and any part of it.
void check_snapshot_across_cuts(const std::function<void(SimulatedModule&)>& plant,
                                const std::function<void(SimulatedModule&)>& change) {
    for (uint64_t seed = 0; seed < 12; ++seed) {
        CAPTURE(seed);
        auto machine =
            std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true});
        plant(machine->module);
        auto history = machine->start();
        const Picture picture = take_snapshot(*machine, *history, "before");
        interrupt(machine, history, Outage::Kind::power_cut, 100 + seed, [&](const Outage&) {
            change(machine->module);
            machine->module.writer().sync();
        });
        history = machine->start();
        history->sync();
        CHECK_THAT(difference(picture, picture_of(*history, "before")), Catch::Equals(""));
        require_sound(*machine, history);
    }
}

}  // namespace

TEST_CASE("snapshots have names of their own", "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/file", "one");
    const Picture first = take_snapshot(machine, *history, "first");
    machine.module.save("/file", "two");
    history->create_snapshot("second", "hourly");
    history->copy_snapshot("first", "copy");
    CHECK(snapshot_names(*history) == Strings{"copy", "first", "second"});
    CHECK(history->snapshot("second").schedule == "hourly");

    CHECK(error_of([&] { history->create_snapshot("first"); }) == EEXIST);
    CHECK(error_of([&] { history->copy_snapshot("second", "copy"); }) == EEXIST);
    CHECK(error_of([&] { history->copy_snapshot("none", "other"); }) == ENOENT);
    CHECK(error_of([&] { history->delete_snapshot("none"); }) == ENOENT);
    CHECK(error_of([&] { history->delete_snapshot(""); }) == ENOENT);

    history->delete_snapshot("first");
    let_age(machine, *history);
    CHECK(difference(first, picture_of(*history, "copy")).empty());
    require_sound(machine, history);

    SECTION("which a rebuilt catalog has too") {
        remove_catalog(machine);
        REQUIRE(history::check(machine.parts(), true, machine.log).rebuilt);
        history = machine.start();
        CHECK(difference(first, picture_of(*history, "copy")).empty());
        require_sound(machine, history);
    }
    SECTION("which can be read offline, and not changed") {
        history = open_offline(machine);
        CHECK(difference(first, picture_of(*history, "copy")).empty());
        CHECK(error_of([&] { history->delete_snapshot("copy"); }) == EROFS);
    }
}

TEST_CASE("creating a snapshot writes no back references, and no more for more files",
          "[history][snapshot]") {
    const auto cost_of = [](int files) {
        SimulatedMachine machine;
        const auto history = machine.start();
        for (int file = 0; file < files; ++file) {
            machine.module.save(fmt::format("/{}", file), noise(file, 100));
        }
        machine.sync(*history);
        CHECK(machine.ledgers[0]->allocated_bytes() > 0);

        uint64_t ledger_operations = 0;
        uint64_t store_bytes = 0;
        for (const auto& ledger : machine.ledgers) {
            ledger->set_hook([&](const SimulatedDisk::Operation&) { ++ledger_operations; });
        }
        machine.disk->set_hook([&](const SimulatedDisk::Operation& operation) {
            store_bytes += operation.block_class ? operation.range.bytes : 0;
        });
        const uint64_t read_bytes = machine.lower->bytes_read();
        history->create_snapshot("one");
        history->copy_snapshot("one", "two");
        machine.disk->set_hook(nullptr);
        for (const auto& ledger : machine.ledgers) {
            ledger->set_hook(nullptr);
        }
        CHECK(ledger_operations == 0);
        CHECK(machine.lower->bytes_read() == read_bytes);
        return store_bytes;
    };
    const uint64_t few = cost_of(10);
    CHECK(cost_of(2000) <= few + 32768);  // it may have to start a region
}

TEST_CASE("a snapshot has excluded files, and files larger than the budget",
          "[history][snapshot]") {
    SimulatedMachine machine;
    machine.module.save("/old.o", "from before the mount");
    machine.module.save("/huge", noise(1, 2 * kMebibyte));
    history::Hooks hooks = machine.hooks();
    hooks.excluded = [](const std::string& path) { return path.ends_with(".o"); };
    auto history = machine.start({.budget_bytes = kMebibyte}, hooks);
    machine.module.save("/new.o", "not in the snapshot");
    machine.module.save("/new.o", "in the snapshot");
    machine.module.save("/removed.o", "also in it");
    const Picture picture = take_snapshot(machine, *history, "kept");

    machine.module.spool_full = GENERATE(false, true);
    for (const char* bytes : {"later", "later still"}) {
        machine.module.save("/old.o", bytes);
        machine.module.save("/new.o", bytes);
    }
    machine.module.remove("/removed.o");
    machine.module.save("/huge", "small");
    machine.sync(*history);
    CHECK_THAT(difference(picture, picture_of(*history, "kept")), Catch::Equals(""));
    CHECK(std::ranges::count(versions_of(*history, "/new.o"), "later") == 0);
    CHECK(is_near(history->status().held_bytes, 2 * kMebibyte));

    history->delete_snapshot("kept");
    machine.sync(*history);
    CHECK(history->status().store_bytes <= kMebibyte);
    require_sound(machine, history);
}

TEST_CASE("a snapshot borrows a large file, also once that is removed", "[history][snapshot]") {
    const history::Settings settings{.borrow_bytes = 100'000};
    SimulatedMachine machine({.reflinks = GENERATE(false, true)});
    auto history = machine.start(settings);
    machine.module.save("/large", noise(1, 4 * kMebibyte));
    machine.sync(*history);
    const Picture first = take_snapshot(machine, *history, "first");
    machine.module.write("/large", kMebibyte, noise(2, 50'000));
    const Picture second = take_snapshot(machine, *history, "second");
    CHECK(history->status().held_bytes < kMebibyte / 8);

    SECTION("after it was closed") {
        machine.module.remove("/large");
        SUCCEED();
    }
    SECTION("while it is still written") {
        SimulatedModule::File file(machine.module, "/large");
        machine.module.remove("/large");
        machine.sync(*history);
        file.write(2 * kMebibyte, noise(3, 50'000));
        SUCCEED();
    }
    let_age(machine, *history);
    history.reset();
    history = machine.start(settings);
    let_age(machine, *history);
    CHECK(history->status().kept_bytes == 4 * kMebibyte);
    CHECK(history->status().store_bytes < kMebibyte);
    CHECK_THAT(difference(first, picture_of(*history, "first")), Catch::Equals(""));
    CHECK_THAT(difference(second, picture_of(*history, "second")), Catch::Equals(""));
    CHECK(history->exclusive_bytes(history->snapshot("first")) < kMebibyte);

    history->delete_snapshot("second");
    drain(*history);
    CHECK_THAT(difference(first, picture_of(*history, "first")), Catch::Equals(""));
    CHECK(history->exclusive_bytes(history->snapshot("first")) >= 4 * kMebibyte);

    history->delete_snapshot("first");
    drain(*history);
    CHECK(history->status().kept_bytes == 0);
    CHECK(std::ranges::none_of(state_files(machine), [](const auto& file) {
        return file.first.starts_with("spool/" QUFS_SPOOL_KEPT_PREFIX);
    }));
    require_sound(machine, history);
}

TEST_CASE("a snapshot has no name that went before it, or came after it, unmounted",
          "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.mkdir("/tree");
    machine.module.save("/tree/file", "moves with it");
    machine.module.mkdir("/empty");
    machine.module.symlink("target", "/link");
    machine.module.save("/file", "goes");
    const Picture before = take_snapshot(machine, *history, "before");
    require_sound(machine, history);
    machine.module.rename("/tree", "/moved");
    machine.module.mkdir("/new");
    for (const char* path : {"/empty", "/link", "/file"}) {
        machine.module.remove(path);
    }
    history = machine.start();
    const Picture after = take_snapshot(machine, *history, "after");
    machine.module.save("/later", "changes the directory");
    machine.module.save("/moved/file", "changed");
    machine.module.save("/new/file", "makes its directory known");
    machine.sync(*history);
    CHECK_THAT(difference(after, picture_of(*history, "after")), Catch::Equals(""));
    const Picture found = picture_of(*history, "before");
    CHECK_FALSE(found.contains("/new"));
    for (const char* path : {"/file", "/tree/file"}) {
        CHECK(*found.at(path).bytes == *before.at(path).bytes);
    }
    require_sound(machine, history);
}

TEST_CASE("a snapshot keeps a directory whose rename a power cut has undone",
          "[history][snapshot]") {
    check_snapshot_across_cuts(
        [](SimulatedModule& module) {
            for (const std::string path : {"/one", "/one/inner", "/two"}) {
                module.mkdir(path);
                module.save(path + "/untouched", path);
            }
        },
        [](SimulatedModule& module) {
            module.rename("/one", "/first");
            module.rename("/first/inner", "/inner");
            module.rename("/two", "/one");
        });
}

TEST_CASE("a snapshot keeps a directory that a power cut has moved back from another's name",
          "[history][snapshot]") {
    const bool is_replaced = GENERATE(false, true);
    CAPTURE(is_replaced);
    check_snapshot_across_cuts(
        [](SimulatedModule& module) {
            module.mkdir("/old");
            module.mkdir("/new");
            module.save("/new/untouched", "known only by its path");
        },
        [&](SimulatedModule& module) {
            if (!is_replaced) {
                module.remove("/old");
            }
            module.rename("/new", "/old");
        });
}

TEST_CASE("a snapshot has a file that could not be copied when it got an excluded name",
          "[history][snapshot]") {
    SimulatedMachine machine;
    machine.module.save("/large", noise(1, 2 * kMebibyte));
    history::Hooks hooks = machine.hooks();
    hooks.excluded = [](const std::string& path) { return path.ends_with("~"); };
    auto history = machine.start({.budget_bytes = kMebibyte}, hooks);
    machine.module.rename("/large", "/large~");
    machine.sync(*history);
    REQUIRE(history->status().lost_versions == 1);

    const Picture picture = take_snapshot(machine, *history, "later");
    CHECK_THAT(difference(picture, picture_of(*history, "later")), Catch::Equals(""));
    machine.module.remove("/large~");
    let_age(machine, *history);
    CHECK_THAT(difference(picture, picture_of(*history, "later")), Catch::Equals(""));
    require_sound(machine, history);
}

TEST_CASE("hurried ingest copies only what a snapshot needs", "[history][snapshot]") {
    SimulatedMachine machine;
    machine.module.save("/held", noise(1, kFileBytes));
    auto history = machine.start();
    const Picture picture = take_snapshot(machine, *history, "kept");
    machine.module.remove("/held");
    machine.module.save("/churn", noise(2, kFileBytes));
    machine.module.remove("/churn");
    history->hurry();
    machine.module.save("/later", "first");
    machine.module.save("/later", "second");
    history->sync();

    CHECK(difference(picture, picture_of(*history, "kept")).empty());
    CHECK(versions_of(*history, "/churn") == Strings{kLost});
    CHECK(logged(machine, "no room").size() == 1);
    CHECK(versions_of(*history, "/later") == Strings{"first", "second"});
}

TEST_CASE("a snapshot holds still while the store is worked on", "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start({.borrow_bytes = 100'000});
    machine.module.mkdir("/tree");
    const auto fill = [&](uint64_t round) {
        for (uint64_t file = 0; file < 12; ++file) {
            machine.module.save(fmt::format("/tree/{}", file),
                                noise(round * 12 + file, 1 + file * 12'000));
        }
    };
    fill(0);
    const Picture picture = take_snapshot(machine, *history, "kept");
    fill(1);
    machine.sync(*history);

    std::string fault;
    std::jthread reader([&](const std::stop_token& stop) {
        try {
            while (!stop.stop_requested() && fault.empty()) {
                fault = difference(picture, picture_of(*history, "kept"));
                for (const history::Snapshot& snapshot : history->snapshots()) {
                    std::ignore = history->exclusive_bytes(snapshot);
                }
            }
        } catch (const Error& error) {
            fault = error.what();
        }
    });
    for (uint64_t round = 2; round < 12; ++round) {
        machine.module.save("/secret", noise(~round, 5000));
        history->create_snapshot("brief");
        fill(round);
        history->delete_snapshot("brief");
        let_age(machine, *history);
        finish(history->defragment(false));
        finish(history->shrink());
        finish(history->forget("/secret", false));
    }
    reader.request_stop();
    reader.join();
    CHECK_THAT(fault, Catch::Equals(""));
    require_sound(machine, history);
}
