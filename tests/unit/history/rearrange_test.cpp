// SPDX-License-Identifier: GPL-2.0-only
// Defragmenting and shrinking the store, and asking who has a part of it.
#include <fmt/core.h>

#include <catch2/catch.hpp>
#include <set>

#include "upkeep.hpp"

using namespace qufs;
using namespace qufs::test;
using history::History;

namespace {

constexpr uint64_t kBlockBytes = 16384;
const history::Settings kSettings{.borrow_bytes = 100'000};

// A store with the blocks of three files interleaved and in no order, after a stretch that is free.
class Aged {
  public:
    explicit Aged(Disk::Shape shape)
        : machine(std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true},
                                                     shape)),
          history(machine->start()) {
        SimulatedModule& module = machine->module;
        for (uint64_t file = 0; file < 300; ++file) {
            module.save("/filler", noise(file, 60'000));
            if (file % 30 == 0) {
                module.save(fmt::format("/small{}", file), noise(~file, 20'000));
            }
            machine->lower->sync();
        }
        module.remove("/filler");
        machine->sync(*history);
        machine->lower->advance(23 * kHour);

        history->configure(kSettings);
        for (uint64_t file = 0; file < kPaths.size(); ++file) {
            module.save(kPaths.at(file), noise(1000 + file, kBlocks * kBlockBytes));
        }
        snapshot("whole");
        for (uint64_t step = 0; step < kBlocks; ++step) {
            for (const char* path : kPaths) {
                module.write(path, step * 7 % kBlocks * kBlockBytes, "overwritten");
            }
            machine->lower->sync();
        }
        snapshot("edited");
        module.save("/a", "short");
        module.save("/small0", "short too");
        machine->lower->advance(20 * kDay);
        module.save("/small0", "recent");
        machine->sync(*history);
        drain(*history);
        for (const char* path : {"/a", "/b", "/small0"}) {
            versions_[path] = versions_of(*history, path);
        }
    }

    void require_same() {
        for (const auto& [name, picture] : pictures_) {
            REQUIRE_THAT(difference(picture, picture_of(*history, name)), Catch::Equals(""));
        }
        for (const auto& [path, versions] : versions_) {
            REQUIRE((versions_of(*history, path) == versions));
        }
    }

    // Each try gets further. Returns how many were cut short.
    unsigned persist(const std::function<history::Steps<history::Rearranged>()>& begin) {
        for (unsigned tries = 0;; ++tries) {
            const auto kind = tries % 3 == 2 ? Outage::Kind::failure : Outage::Kind::power_cut;
            const bool was_cut_short = interrupt(machine, history, kind, 1 + tries * tries,
                                                 [&](const Outage&) { finish(begin()); });
            history = machine->start(kSettings);
            require_same();
            if (!was_cut_short) {
                return tries;
            }
        }
    }

    void require_sound() { test::require_sound(*machine, history); }

    std::unique_ptr<SimulatedMachine> machine;
    std::unique_ptr<History> history;

  private:
    static constexpr std::array kPaths{"/a", "/b", "/c"};
    static constexpr uint64_t kBlocks = 40;

    void snapshot(const std::string& name) {
        pictures_[name] = take_snapshot(*machine, *history, name);
    }

    std::map<std::string, Picture> pictures_;
    std::map<std::string, Strings> versions_;
};

Disk::Shape any_shape() {
    return GENERATE(false, true) ? Disk::Shape{64 * kMebibyte, false} : SimulatedDisk::kSparseFile;
}

history::Holders holders_of(History& history, DiskRange range) {
    const auto steps = history.holders(range);
    history::Holders all;
    while (!all.done) {
        history::Holders step = steps();
        all.done = step.done;
        all.objects += step.objects;
        all.unused_objects += step.unused_objects;
        all.catalog_pages += step.catalog_pages;
        std::ranges::move(step.versions, std::back_inserter(all.versions));
    }
    return all;
}

// Such as "/path now in first second".
Strings described(const history::Holders& holders) {
    Strings lines;
    for (const history::StoredVersion& version : holders.versions) {
        std::string& line = lines.emplace_back(version.path + (version.current ? " now" : ""));
        line += version.snapshots.empty() ? "" : " in";
        for (const std::string& name : version.snapshots) {
            line += " " + name;
        }
    }
    std::ranges::sort(lines);
    return lines;
}

DiskRange place_of(SimulatedDisk& disk, const std::string& bytes) {
    const size_t offset = contents_of(disk).find(bytes.substr(0, 32));
    REQUIRE(offset != std::string::npos);
    return {offset, 32};
}

void answer_in_full(uint64_t files) {
    SimulatedMachine machine;
    auto history = machine.start();
    const std::string bytes = noise(1, 600);
    for (uint64_t file = 0; file < files; ++file) {
        machine.module.save(fmt::format("/{}", file), bytes);
        if (file % 4096 == 0) {
            history->work();
        }
    }
    machine.sync(*history);
    const auto steps = history->holders(place_of(*machine.disk, bytes));
    std::set<std::string> paths;
    uint64_t answers = 0;
    for (history::Holders step; !step.done;) {
        step = steps();
        REQUIRE(step.versions.size() <= 4096);
        answers += step.versions.size();
        for (const history::StoredVersion& version : step.versions) {
            paths.insert(version.path);
        }
    }
    CHECK(answers == files);
    CHECK(paths.size() == files);
}

}  // namespace

TEST_CASE("defragmenting joins blocks, and changes no version", "[history][rearrange]") {
    Aged aged(any_shape());
    const uint64_t store_bytes = aged.history->status().store_bytes;
    const history::Rearranged plan = finish(aged.history->defragment(true));
    CHECK(finish(aged.history->defragment(true)).extents_before == plan.extents_before);
    CHECK(plan.extents_before > 60);

    if (GENERATE(false, true)) {
        CHECK(aged.persist([&] { return aged.history->defragment(false); }) > 2);
    } else {
        const history::Rearranged done = finish(aged.history->defragment(false));
        CHECK(done.extents_before == plan.extents_before);
        CHECK(done.extents_after <= plan.extents_before / 3);
        CHECK(done.moved_bytes == plan.moved_bytes);
        aged.require_same();
    }
    const history::Rearranged again = finish(aged.history->defragment(false));
    CHECK(again.moved_bytes == 0);
    CHECK(again.extents_before <= plan.extents_before / 3);
    CHECK(aged.history->status().store_bytes <= store_bytes + store_bytes / 5);
    aged.require_sound();
}

TEST_CASE("shrinking lowers the store's end, and changes no version", "[history][rearrange]") {
    Aged aged(any_shape());
    const history::Status before = aged.history->status();
    SECTION("through outages") {
        CHECK(aged.persist([&] { return aged.history->shrink(); }) > 2);
    }
    SECTION("after a try that was dropped") {
        CHECK_FALSE(aged.history->shrink()().done);
        aged.require_same();
        finish(aged.history->shrink());
        aged.require_same();
    }
    SECTION("in one go") {
        CHECK(finish(aged.history->shrink()).moved_bytes > 0);
        aged.require_same();
    }
    CHECK(aged.history->status().store_end_bytes < before.store_end_bytes);
    CHECK(aged.history->status().store_bytes <= before.store_bytes);
    CHECK(finish(aged.history->shrink()).moved_bytes == 0);
    aged.require_sound();
}

TEST_CASE("a range of the store names its versions and snapshots", "[history][rearrange]") {
    SimulatedMachine machine;
    auto history = machine.start();
    const std::string shared = noise(1, 300'000);
    const std::string own = noise(2, 5000);
    machine.module.save("/one", shared);
    machine.module.save("/other", own);
    history->create_snapshot("first");
    machine.module.save("/two", shared + "and a different end");
    history->create_snapshot("second");
    machine.module.save("/one", "replaced");
    machine.module.rename("/other", "/moved");
    machine.sync(*history);

    SECTION("as it is") {
        SUCCEED();
    }
    SECTION("after a restart") {
        history.reset();
        history = machine.start();
        SUCCEED();
    }
    SECTION("after the index has been lost") {
        history.reset();
        machine.ledgers[0]->zero({0, machine.ledgers[0]->end()});
        history = machine.start();
        SUCCEED();
    }
    SECTION("after the index has had no room") {
        machine.ledgers[0]->set_space_limit(0);
        machine.module.save("/more", noise(3, 3 * kMebibyte));
        machine.sync(*history);
        machine.ledgers[0]->set_space_limit(UINT64_MAX);
        machine.module.remove("/more");
        machine.lower->advance(10 * kDay);
        machine.module.save("/one", "replaced");
        machine.sync(*history);
        drain(*history);
        SUCCEED();
    }
    CHECK(described(holders_of(*history, place_of(*machine.disk, shared.substr(5000)))) ==
          Strings{"/one in first second", "/two now in second"});
    CHECK(described(holders_of(*history, place_of(*machine.disk, own))) ==
          Strings{"/moved now in first second"});

    const uint64_t end = history->status().store_end_bytes;
    const history::Holders all = holders_of(*history, {0, end});
    CHECK(all.versions.size() == history->status().versions);
    CHECK(all.catalog_pages > 0);
    CHECK(all.unused_objects == 0);
    CHECK(holders_of(*history, {end, kMebibyte}).objects == 0);
    require_sound(machine, history);
}

TEST_CASE("a block with 5,000 references is answered in full", "[history][rearrange]") {
    answer_in_full(5000);
}

TEST_CASE("a block with 150,000 references is answered in full", "[history][rearrange][long]") {
    answer_in_full(150'000);
}

TEST_CASE("check notices a wrong index, and repairs it", "[history][rearrange]") {
    SimulatedMachine machine;
    SimulatedMachine other;
    for (SimulatedMachine* each : {&machine, &other}) {
        auto history = each->start();
        each->module.save("/file", noise(1, each == &machine ? 300'000 : 3000));
        REQUIRE_THAT(close_and_audit(*each, history), Catch::Equals(Strings{}));
    }
    SimulatedDisk& index = *machine.ledgers[0];
    SECTION("that is whole, but another's") {
        machine.ledgers[0] = other.ledgers[0];
        SUCCEED();
    }
    SECTION("that is blank") {
        index.zero({0, index.end()});
        SUCCEED();
    }
    SECTION("that is damaged past its roots") {
        index.scramble({8192, index.end() - 8192}, 1);
        SUCCEED();
    }
    CHECK(findings(machine) == Strings{"the index of back references does not match the versions"});
    CHECK(history::check(machine.parts(), true, machine.log).repaired);
    CHECK(findings(machine).empty());
    const auto history = machine.start();
    CHECK(described(holders_of(*history, {0, 64 * kMebibyte})) == Strings{"/file now"});
    CHECK(logged(machine, "being made again").empty());
}
