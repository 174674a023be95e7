// SPDX-License-Identifier: GPL-2.0-only
// The space that snapshots hold, and how it is freed.
#include <fmt/core.h>

#include <catch2/catch.hpp>

#include "history/catalog/catalog.hpp"
#include "upkeep.hpp"

using namespace qufs;
using namespace qufs::test;
using namespace std::chrono_literals;
using history::History;

namespace {

uint64_t summary_number(const SimulatedMachine& machine) {
    const auto database = history::Catalog::open(machine.directory.state.get(), false);
    return database->integer("SELECT summary FROM head");
}

}  // namespace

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
        pictures[index] = take_snapshot(machine, *history, names.at(index));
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
    const Picture picture = take_snapshot(*machine, *history, "kept");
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
    const Picture picture = take_snapshot(machine, *history, "kept");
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
