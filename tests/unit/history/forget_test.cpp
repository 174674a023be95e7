// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/format.h>

#include <catch2/catch.hpp>

#include "io/path.hpp"
#include "io/text.hpp"
#include "upkeep.hpp"
#include "workload.hpp"

using namespace qufs;
using namespace qufs::test;

namespace {

// It does not compress, and nor does what surrounds it, so a search finds it wherever it is.
const std::string kMarker = noise(77, 24);
const history::Settings kBorrowing{.borrow_bytes = Workload::kBorrowBytes};

std::string secret(uint64_t seed, size_t size) {
    std::string bytes = noise(seed, size);
    for (size_t at = 0; at + kMarker.size() <= size; at += 1000) {
        bytes.replace(at, kMarker.size(), kMarker);
    }
    return bytes;
}

// The files and disks that have the text.
Strings traces(SimulatedMachine& machine, const std::string& text = kMarker) {
    auto places = state_files(machine);
    places["the store"] = contents_of(*machine.disk);
    for (size_t index = 0; index < machine.ledgers.size(); ++index) {
        places[fmt::format("ledger {}", index)] = contents_of(*machine.ledgers.at(index));
    }
    Strings found;
    for (const auto& [name, bytes] : places) {
        if (bytes.find(text) != std::string::npos) {
            found.push_back(name);
        }
    }
    return found;
}

bool has_marker(const Picture& picture) {
    return std::ranges::any_of(picture, [](const auto& item) {
        return item.second.bytes->find(kMarker) != std::string::npos;
    });
}

Picture without(Picture picture, const std::string& path) {
    std::erase_if(picture, [&](const auto& item) { return is_within(item.first, path); });
    return picture;
}

// A path is forgotten among random changes. Older snapshots may lose things, and gain none.
void forget_in_the_model(uint64_t seed) {
    SimulatedMachine machine({.reflinks = seed % 2 == 0});
    Workload workload(machine, seed);
    const auto change = [&](int count) {
        for (; count > 0; --count) {
            workload.change();
        }
    };
    change(20);
    workload.close_all();
    auto history = machine.start(kBorrowing);
    std::map<std::string, Picture> pictures;
    const auto snapshot = [&](const std::string& name) {
        change(20);
        pictures[name] = take_snapshot(machine, *history, name);
    };
    snapshot("first");
    snapshot("second");
    change(10);
    Picture from = pictures.at("second");
    from.erase("/");
    const std::string path =
        std::next(from.begin(), static_cast<long>(workload.below(from.size())))->first;
    const history::Forgotten report = finish(history->forget(path, false));

    std::string story;
    for (const Workload::Frame& frame : workload.frames) {
        story += frame.change + "\n";
    }
    INFO(story << "forget " << quote(path));
    for (const auto& [name, picture] : pictures) {
        const Picture found = picture_of(*history, name);
        for (const auto& [place, item] : found) {
            INFO(quote(place) << " in " << name);
            REQUIRE(picture.contains(place));
            REQUIRE((*item.bytes == *picture.at(place).bytes ||
                     (*item.bytes == kLost && std::ranges::count(report.snapshots, name) == 1)));
        }
        REQUIRE((name != "second" || !found.contains(path)));
    }
    pictures.clear();
    snapshot("third");
    change(20);
    workload.close_all();
    machine.sync(*history);
    REQUIRE_THAT(difference(pictures.at("third"), picture_of(*history, "third")),
                 Catch::Equals(""));
    REQUIRE_THAT(difference(picture_of(*machine.lower), picture_of(*history, {history->now()})),
                 Catch::Equals(""));
    require_sound(machine, history);
}

}  // namespace

TEST_CASE("a forgotten secret is in no version, snapshot, state file or disk byte",
          "[history][forget]") {
    const bool is_device = GENERATE(false, true);
    const size_t size = GENERATE(30, 3000, 70'000, 400'000);
    const bool is_removed = GENERATE(false, true);
    CAPTURE(is_device, size, is_removed);
    SimulatedMachine machine({},
                             is_device ? Disk::Shape{32 << 20, false} : SimulatedDisk::kSparseFile);
    machine.module.save("/secret", secret(1, size));
    auto history = machine.start(kBorrowing);
    for (uint64_t round = 2; round < 5; ++round) {
        machine.module.save("/neighbour", noise(100 + round, size));
        machine.module.save("/secret", secret(round, size));
        machine.module.change("/secret", [](history::Attributes& attributes) {
            attributes.xattrs = {{"user.token", kMarker}};
        });
    }
    const Picture picture = take_snapshot(machine, *history, "leaked");
    const int64_t time_ns = mark_time(machine);
    machine.module.change("/secret", [](history::Attributes& file) { file.xattrs.clear(); });
    is_removed ? machine.module.remove("/secret") : machine.module.save("/secret", "harmless");
    machine.sync(*history);
    const Strings neighbours = versions_of(*history, "/neighbour");
    const history::Entry entry = log_of(*history, "/secret").at(1).entry;
    REQUIRE_THAT(traces(machine), Catch::VectorContains(std::string("the store")));
    REQUIRE(has_marker(picture_of(*history, "leaked")));

    const history::Forgotten plan = finish(history->forget("/secret", true));
    CHECK(plan.versions == (is_removed ? 4 : 5));
    CHECK(plan.snapshots == Strings{"leaked"});
    CHECK(plan.paths == Strings{"/secret"});
    CHECK(plan.is_live == !is_removed);
    CHECK(plan.others.empty());
    REQUIRE(has_marker(picture_of(*history, "leaked")));

    CHECK(finish(history->forget("/secret", false)).versions == plan.versions);
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
    CHECK(history->status().kept_bytes == 0);
    CHECK(error_of([&] { std::ignore = read_entry(*history, entry); }) == ESTALE);
    for (int starts = 0; starts < 2; ++starts) {
        CHECK(versions_of(*history, "/secret") == (is_removed ? Strings{} : Strings{"harmless"}));
        CHECK((versions_of(*history, "/neighbour") == neighbours));
        CHECK_THAT(difference(without(picture, "/secret"), picture_of(*history, "leaked")),
                   Catch::Equals(""));
        CHECK_FALSE(picture_at(*history, time_ns).contains("/secret"));
        history.reset();
        history = machine.start(kBorrowing);
    }
    require_sound(machine, history);
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
}

TEST_CASE("forgetting follows a path's past through renames and directories", "[history][forget]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.mkdir("/keys");
    machine.module.mkdir("/keys/inner");
    machine.module.save("/download", secret(1, 3000));
    history->create_snapshot("early");
    machine.module.rename("/download", "/keys/inner/a telling name");
    machine.module.save("/keys/draft", secret(2, 3000));
    machine.module.rename("/keys/draft", "/keys/inner/a telling name");
    machine.module.symlink(kMarker, "/keys/link");
    machine.module.save("/bystander", "stays");
    history->create_snapshot("late");
    machine.module.remove_all("/keys");
    if (GENERATE(false, true)) {
        machine.sync(*history);
    }
    std::ignore = history->forget("/keys", true)();
    REQUIRE_FALSE(traces(machine).empty());
    REQUIRE_FALSE(traces(machine, "a telling name").empty());

    const history::Forgotten report = finish(history->forget("/keys", false));
    CHECK(report.versions == 2);
    CHECK(report.snapshots == Strings{"early", "late"});
    CHECK_THAT(report.paths, Catch::VectorContains(std::string("/download")));
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
    CHECK_THAT(traces(machine, "a telling name"), Catch::Equals(Strings{}));
    CHECK(picture_of(*history, "early").size() == 1);
    CHECK(picture_of(*history, "late").size() == 2);
    CHECK_FALSE(finish(history->forget("/keys", false)).is_known);
    require_sound(machine, history);
}

TEST_CASE("a live directory that is forgotten shows in no snapshot what it has now",
          "[history][forget]") {
    SimulatedMachine machine;
    machine.module.mkdir("/keys");
    machine.module.save("/keys/untouched", secret(1, 3000));
    machine.module.save("/keys/edited", secret(2, 3000));
    auto history = machine.start();
    history->create_snapshot("before");
    machine.module.save("/keys/edited", "harmless");
    finish(history->forget("/keys", false));
    CHECK_FALSE(has_marker(picture_of(*history, "before")));
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));

    machine.module.remove("/keys/untouched");
    machine.sync(*history);
    CHECK_FALSE(has_marker(picture_of(*history, "before")));
    require_sound(machine, history);
}

TEST_CASE("a forgotten file that is still open leaves nothing when it is closed",
          "[history][forget]") {
    SimulatedMachine machine;
    auto history = machine.start(kBorrowing);
    machine.module.save("/log", secret(1, GENERATE(3000, 400'000)));
    {
        SimulatedModule::File file(machine.module, "/log");
        file.append(secret(2, 3000));
        history->create_snapshot("leaked");
        file.write(0, "overwritten");
        GENERATE(false, true) ? machine.module.remove("/log") : file.truncate(0);
        history->work();
        REQUIRE_FALSE(traces(machine).empty());
        finish(history->forget("/log", false));
        CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
        file.append("harmless");
    }
    require_sound(machine, history);
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
}

TEST_CASE("a forgotten name's other hard link is listed", "[history][forget]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/secret", secret(1, 3000));
    machine.module.link("/secret", "/other name");
    history->create_snapshot("leaked");
    if (GENERATE(false, true)) {
        machine.module.remove("/secret");
    }
    CHECK(finish(history->forget("/secret", false)).others == Strings{"/other name"});
    require_sound(machine, history);
}

TEST_CASE("forgetting on a full store erases all or says that it could not", "[history][forget]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/a telling name", secret(1, 3000));
    machine.module.remove("/a telling name");
    machine.sync(*history);
    machine.disk->set_hook([](const SimulatedDisk::Operation& operation) {
        if (operation.verb == SimulatedDisk::Verb::write &&
            operation.block_class == BlockClass::onode) {
            throw_errno("write", ENOSPC);
        }
    });
    CHECK(error_of([&] { finish(history->forget("/a telling name", false)); }) == ENOSPC);
    machine.disk->set_hook(nullptr);
    finish(history->forget("/a telling name", false));
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
    require_sound(machine, history);
    remove_catalog(machine);
    CHECK(history::check(machine.parts(), true, machine.log).rebuilt);
    CHECK_THAT(traces(machine, "a telling name"), Catch::Equals(Strings{}));
}

TEST_CASE("forgetting lists the other paths that have the same blocks", "[history][forget]") {
    SimulatedMachine machine;
    auto history = machine.start();
    const std::string bytes = secret(1, 300'000);
    machine.module.save("/secret", bytes);
    machine.module.save("/copy", bytes);
    machine.module.save("/longer", bytes + noise(2, 50'000));
    machine.module.save("/unrelated", noise(3, 50'000));
    history->create_snapshot("all");
    for (const char* path : {"/secret", "/copy", "/longer"}) {
        machine.module.remove(path);
    }
    CHECK(finish(history->forget("/secret", false)).others == Strings{"/copy", "/longer"});
    CHECK((*picture_of(*history, "all").at("/copy").bytes == bytes));
    CHECK(finish(history->forget("/copy", false)).others == Strings{"/longer"});
    CHECK_FALSE(traces(machine).empty());
    CHECK(finish(history->forget("/longer", false)).others.empty());
    CHECK_THAT(traces(machine), Catch::Equals(Strings{}));
    require_sound(machine, history);
}

TEST_CASE("forgetting can be done again after an outage", "[history][forget]") {
    for (uint64_t fuse = 0, tries = 0;; fuse += 1 + fuse / 5, ++tries) {
        CAPTURE(fuse);
        auto machine = std::make_unique<SimulatedMachine>(
            SimulatedLower::Options{.power_cuts = true}, Disk::Shape{16 << 20, false});
        auto history = machine->start();
        for (uint64_t round = 0; round < 3; ++round) {
            machine->module.save("/secret", secret(round, 3000));
            machine->module.save("/neighbour", noise(10 + round, 3000));
        }
        history->create_snapshot("leaked");
        machine->module.remove("/secret");
        machine->sync(*history);
        const Strings neighbours = versions_of(*history, "/neighbour");

        const auto kind = tries % 3 == 2 ? Outage::Kind::failure : Outage::Kind::power_cut;
        const bool was_cut_short = interrupt(machine, history, kind, fuse, [&](const Outage&) {
            finish(history->forget("/secret", false));
        });
        history = machine->start();
        if (was_cut_short) {
            finish(history->forget("/secret", false));
        }
        REQUIRE_THAT(traces(*machine), Catch::Equals(Strings{}));
        REQUIRE((versions_of(*history, "/neighbour") == neighbours));
        require_sound(*machine, history);
        if (!was_cut_short) {
            break;
        }
    }
}

TEST_CASE("forgetting any path gives no wrong bytes, and history goes on", "[history][forget]") {
    for_seeds(1, 20, forget_in_the_model);
}

TEST_CASE("forgetting gives no wrong bytes for many seeds", "[history][forget][long]") {
    for_seeds(100, 500, forget_in_the_model);
}
