// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <catch2/catch.hpp>
#include <thread>

#include "history/catalog/catalog.hpp"
#include "upkeep.hpp"

using namespace qufs;
using namespace qufs::test;
using namespace std::chrono_literals;
using history::History;

namespace {

constexpr uint64_t kMebibyte = uint64_t{1} << 20U;
constexpr size_t kFileBytes = 200'000;

void require_sound(SimulatedMachine& machine, std::unique_ptr<History>& history) {
    CHECK_THAT(close_and_audit(machine, history), Catch::Equals(Strings{}));
}

Picture take(SimulatedMachine& machine, History& history, const std::string& name) {
    history.create_snapshot(name);
    return picture_of(*machine.lower);
}

// The tree is planted before history. Each cut keeps the change's records, and any part of it.
void check_snapshot_across_cuts(const std::function<void(SimulatedModule&)>& plant,
                                const std::function<void(SimulatedModule&)>& change) {
    for (uint64_t seed = 0; seed < 12; ++seed) {
        CAPTURE(seed);
        auto machine =
            std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true});
        plant(machine->module);
        auto history = machine->start();
        const Picture picture = take(*machine, *history, "before");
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

// Leaves only what is current or in a snapshot.
void let_age(SimulatedMachine& machine, History& history) {
    machine.lower->advance(100 * kDay);
    machine.sync(history);
    drain(history);
}

bool is_near(uint64_t bytes, uint64_t expected) {
    return bytes >= expected && bytes <= expected + expected / 20;
}

uint64_t summary_number(const SimulatedMachine& machine) {
    const auto database = history::Catalog::open(machine.directory.state.get(), false);
    return database->integer("SELECT summary FROM head");
}

}  // namespace

TEST_CASE("snapshots have names of their own", "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/file", "one");
    const Picture first = take(machine, *history, "first");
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
    const Picture picture = take(machine, *history, "kept");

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
    const Picture first = take(machine, *history, "first");
    machine.module.write("/large", kMebibyte, noise(2, 50'000));
    const Picture second = take(machine, *history, "second");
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
    const Picture before = take(machine, *history, "before");
    require_sound(machine, history);
    machine.module.rename("/tree", "/moved");
    machine.module.mkdir("/new");
    for (const char* path : {"/empty", "/link", "/file"}) {
        machine.module.remove(path);
    }
    history = machine.start();
    const Picture after = take(machine, *history, "after");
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

    const Picture picture = take(machine, *history, "later");
    CHECK_THAT(difference(picture, picture_of(*history, "later")), Catch::Equals(""));
    machine.module.remove("/large~");
    let_age(machine, *history);
    CHECK_THAT(difference(picture, picture_of(*history, "later")), Catch::Equals(""));
    require_sound(machine, history);
}

TEST_CASE("borrowed blocks that reach the store ahead of an outage count as held",
          "[history][snapshot]") {
    const history::Settings settings{.borrow_bytes = 100'000};
    bool is_cut_short = true;
    for (uint64_t fuse = 0; is_cut_short; ++fuse) {
        CAPTURE(fuse);
        auto machine =
            std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true});
        auto history = machine->start(settings);
        machine->module.save("/large", noise(1, kMebibyte));
        history->create_snapshot("before");
        machine->module.write("/large", 0, "ends the snapshot's version");
        machine->sync(*history);
        machine->module.write("/large", kMebibyte / 2, noise(2, kFileBytes));
        is_cut_short = interrupt(machine, history, Outage::Kind::power_cut, fuse,
                                 [&](const Outage&) { machine->sync(*history); });
        history = machine->start(settings);
        CHECK_THAT(close_and_audit(*machine, history,
                                   [](const auto& version) { return version.snapshots.empty(); }),
                   Catch::Equals(Strings{}));
    }
}

TEST_CASE("what a snapshot holds alone is what deleting it frees", "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    const auto alone = [&](const char* name) {
        return history->exclusive_bytes(history->snapshot(name));
    };
    machine.module.save("/first only", noise(1, kFileBytes));
    machine.module.save("/its duplicate", noise(1, kFileBytes));
    machine.module.save("/both", noise(2, 2 * kFileBytes));
    machine.module.save("/as live", noise(3, kFileBytes));
    machine.module.save("/live", noise(3, kFileBytes));
    history->create_snapshot("first");
    CHECK(alone("first") == 0);
    for (const char* path : {"/first only", "/its duplicate", "/as live"}) {
        machine.module.remove(path);
    }
    history->create_snapshot("second");
    machine.module.remove("/both");
    let_age(machine, *history);
    CHECK(is_near(alone("first"), kFileBytes));
    CHECK(alone("second") == 0);

    history->copy_snapshot("first", "copy");
    CHECK(alone("first") == 0);
    history->delete_snapshot("copy");

    for (const char* name : {"first", "second"}) {
        const uint64_t promised = alone(name);
        const uint64_t before = machine.disk->allocated_bytes();
        history->delete_snapshot(name);
        drain(*history);
        CAPTURE(name, promised);
        CHECK(promised >= kFileBytes);
        CHECK(before - machine.disk->allocated_bytes() >= promised * 8 / 10);
    }
    require_sound(machine, history);
}

TEST_CASE("a snapshot is deleted by subtraction or by addition, whichever walks less",
          "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    std::array<Picture, 2> pictures;
    const std::array names{"large", "small"};
    for (size_t index = 0; index < names.size(); ++index) {
        machine.module.mkdir("/tree");
        machine.module.save("/tree/shared", noise(0, kFileBytes));
        for (size_t file = 0; file < (index == 0 ? 600 : 5); ++file) {
            machine.module.save(fmt::format("/tree/{}", file), noise(2 * file + index + 1, 3000));
        }
        pictures[index] = take(machine, *history, names.at(index));
        machine.module.remove_all("/tree");
    }
    let_age(machine, *history);
    const uint64_t held_bytes = history->status().held_bytes;
    const uint64_t stored_bytes = machine.disk->allocated_bytes();

    const size_t doomed = GENERATE(0, 1);
    history->delete_snapshot(names.at(doomed));
    CHECK(history->owes_frees());
    CHECK(history->status().held_bytes == held_bytes);
    CHECK(machine.disk->allocated_bytes() >= stored_bytes);
    if (GENERATE(false, true)) {
        history->reclaim();
        history.reset();
        history = machine.start();
        history->work();
    }
    drain(*history);
    CHECK(history->status().held_bytes < held_bytes);
    CHECK(history->status().versions == (doomed == 0 ? 6 : 601));
    CHECK(difference(pictures[1 - doomed], picture_of(*history, names.at(1 - doomed))).empty());
    require_sound(machine, history);
    CHECK((summary_number(machine) > 1) == (doomed == 0));
}

// Enough objects for the free logs to leave memory, and to be sorted.
TEST_CASE("an outage anywhere in reclaim leaks nothing and frees nothing that is needed",
          "[history][snapshot]") {
    auto machine = std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true});
    auto history = machine->start();
    machine->module.mkdir("/tree");
    const auto fill = [&](int files, size_t bytes) {
        for (int file = 0; file < files; ++file) {
            std::string blocks(bytes, '\0');
            for (size_t at = 0; at < bytes; at += 16384) {
                blocks.replace(at, 8, noise(file * bytes + at, 8));
            }
            machine->module.save(fmt::format("/tree/{}", file), blocks);
            machine->module.save(fmt::format("/tree/{}", file), "");
            machine->sync(*history);
        }
    };
    const history::Settings settings{.borrow_bytes = 100'000};
    history->configure(settings);
    machine->module.save("/tree/kept", noise(1, 50'000));
    const Picture picture = take(*machine, *history, "kept");
    machine->module.save("/tree/copy", noise(1, 50'000));
    history->create_snapshot("doomed");
    fill(3, 8 * kMebibyte);
    machine->module.remove_all("/tree");
    machine->sync(*history);
    machine->lower->advance(100 * kDay);
    history->delete_snapshot("doomed");

    unsigned outages = 0;
    for (uint64_t fuse = 0;; fuse += 1 + fuse / 8, ++outages) {
        const auto kind = outages % 3 == 2 ? Outage::Kind::failure : Outage::Kind::power_cut;
        const bool was_cut_short = interrupt(machine, history, kind, fuse, [&](const Outage&) {
            history->sync();
            drain(*history);
        });
        history = machine->start(settings);
        CAPTURE(fuse);
        REQUIRE(difference(picture, picture_of(*history, "kept")).empty());
        if (!was_cut_short) {
            break;
        }
    }
    CHECK(outages > 10);
    CHECK(history->status().versions == 1);
    require_sound(*machine, history);
}

TEST_CASE("one user's churn does not push out another's history", "[history][snapshot]") {
    constexpr uint64_t kBudgetBytes = 4 * kMebibyte;
    SimulatedMachine machine;
    auto history = machine.start({.budget_bytes = kBudgetBytes});
    machine.module.author = 1000;
    Strings quiet;
    for (uint64_t save = 0; save < 4; ++save) {
        machine.module.save("/quiet", quiet.emplace_back(noise(save, kFileBytes)));
    }
    machine.module.author = 1001;
    const bool removes = GENERATE(false, true);
    const uint64_t saves_per_sync = GENERATE(1, 20);
    CAPTURE(removes, saves_per_sync);
    for (uint64_t save = 101; save <= 160; ++save) {
        if (removes && save > 101) {
            machine.module.remove("/busy");
        }
        machine.module.save("/busy", noise(save, kFileBytes));
        if (save % saves_per_sync == 0) {
            machine.sync(*history);
            REQUIRE(history->status().store_bytes <= kBudgetBytes);
        }
    }
    CHECK((versions_of(*history, "/quiet") == quiet));
    const Strings busy = versions_of(*history, "/busy");
    CHECK(busy.size() >= 8);
    for (size_t back = 0; back < busy.size(); ++back) {
        CHECK((busy[busy.size() - 1 - back] == noise(160 - back, kFileBytes)));
    }
    require_sound(machine, history);
}

TEST_CASE("a snapshot is deleted and its space freed on a full disk", "[history][snapshot]") {
    SimulatedMachine machine;
    auto history = machine.start();
    for (int file = 0; file < 700; ++file) {
        machine.module.save(fmt::format("/{}", file), noise(file, 9000));
    }
    history->create_snapshot("full");
    for (int file = 0; file < 700; ++file) {
        machine.module.remove(fmt::format("/{}", file));
    }
    machine.module.around([&] { machine.module.save("/needed", noise(1000, kFileBytes)); });
    history->create_snapshot("other");
    let_age(machine, *history);
    const uint64_t full_bytes = machine.disk->allocated_bytes();
    machine.disk->set_space_limit(full_bytes);
    for (const auto& ledger : machine.ledgers) {
        ledger->set_space_limit(ledger->allocated_bytes());
    }
    const bool is_stuck = GENERATE(false, true);
    if (is_stuck) {
        machine.module.save("/needed", "changed");
        CHECK(error_of([&] { history->sync(); }) == ENOSPC);
        CHECK((*picture_of(*history, "other").at("/needed").bytes == noise(1000, kFileBytes)));
    }
    history->delete_snapshot("full");
    drain(*history);
    CHECK(machine.disk->allocated_bytes() < full_bytes / 4);
    history->sync();
    CHECK((*picture_of(*history, "other").at("/needed").bytes == noise(1000, kFileBytes)));
    require_sound(machine, history);
}

TEST_CASE("a waiting write gets pending frees, then old versions, and never a snapshot's space",
          "[history][snapshot]") {
    SimulatedMachine machine;
    uint64_t room = 200 * kMebibyte;
    history::Parts parts = machine.parts();
    parts.free_bytes = [&] { return room - std::min(room, machine.disk->allocated_bytes()); };
    auto history = std::make_unique<History>(std::move(parts), Access::read_write,
                                             history::Settings{}, machine.hooks(), machine.log);
    machine.module.mount(history->next_position());
    machine.module.save("/file", noise(100, 2 * kMebibyte));
    const Picture picture = take(machine, *history, "kept");
    machine.module.save("/file", noise(101, 2 * kMebibyte));
    history->create_snapshot("doomed");
    machine.module.save("/file", "");
    let_age(machine, *history);
    for (uint64_t seed = 0; seed < 40; ++seed) {
        machine.module.save("/file", noise(seed, kFileBytes));
    }
    history->sync();
    history->delete_snapshot("doomed");
    const uint64_t versions = history->status().versions;

    uint64_t bytes = machine.disk->allocated_bytes();
    CHECK(history->free_pending());
    CHECK(machine.disk->allocated_bytes() < bytes - kMebibyte);
    CHECK(history->status().versions == versions - 1);
    CHECK_FALSE(history->free_pending());

    room = bytes = machine.disk->allocated_bytes();
    CHECK_FALSE(history->give_way(bytes));
    CHECK(history->status().versions == versions - 1);
    CHECK(history->give_way(kMebibyte));
    CHECK(machine.disk->allocated_bytes() <= bytes - kMebibyte);
    CHECK(difference(picture, picture_of(*history, "kept")).empty());
    require_sound(machine, history);
}

TEST_CASE("hurried ingest copies only what a snapshot needs", "[history][snapshot]") {
    SimulatedMachine machine;
    machine.module.save("/held", noise(1, kFileBytes));
    auto history = machine.start();
    const Picture picture = take(machine, *history, "kept");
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
    const Picture picture = take(machine, *history, "kept");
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
