// SPDX-License-Identifier: GPL-2.0-only
// Power cuts that undo a removal, and may keep the spool's link, the record, or its ingest.
#include <catch2/catch.hpp>

#include "history/spool/log_files.hpp"
#include "io/file.hpp"
#include "upkeep.hpp"

using namespace qufs;
using namespace qufs::test;
using history::History;

namespace {

enum class Origin { before_history, stored, borrowed };
enum class Progress { queued, recorded, committed };
enum class Sequel { nothing, removal, overwrite };

constexpr history::Settings kSettings{.borrow_bytes = 100'000};

struct Scene {
    explicit Scene(Origin origin, bool handles = true)
        : machine(std::make_unique<SimulatedMachine>(
              SimulatedLower::Options{.handles = handles, .power_cuts = true})),
          bytes(noise(1, origin == Origin::borrowed ? 300'000 : 20'000)) {
        if (origin != Origin::before_history) {
            history = machine->start(kSettings);
        }
        machine->module.save("/f", bytes);
        if (!history) {
            history = machine->start(kSettings);
        }
        machine->module.save("/new", "replacement");
        history->create_snapshot("before");
        history->create_snapshot("spare");
        machine->lower->advance(kHour);  // so that no record dates the cut
    }

    // Returns the file's count of links after the cut, or 0 if it did lose its name.
    uint32_t cut_in_removal(Progress progress, uint64_t seed) {
        const uint64_t inode = machine->lower->stat("/f").value().file.inode;
        interrupt(machine, history, Outage::Kind::power_cut, 1000 + seed, [&](const Outage&) {
            seed % 2 == 0 ? machine->module.remove("/f") : machine->module.rename("/new", "/f");
            if (progress != Progress::queued) {
                machine->module.writer().sync();
            }
            if (progress == Progress::committed) {
                history->work();
                history->delete_snapshot("spare");  // a CP that need not sync the lower
            }
        });
        const auto live = machine->lower->stat("/f");
        return live && live->file.inode == inode ? live->attributes.links : 0;
    }

    // Deletes the orphans, as the daemon does within minutes.
    void settle() const {
        machine->sync(*history);
        if (history->status().kept_bytes == 0) {
            machine->delete_kept_files();
        }
        machine->sync(*history);
    }

    [[nodiscard]] std::string in_snapshot() const {
        const std::string found = *picture_of(*history, "before").at("/f").bytes;
        return found == bytes ? "(as it was)" : found.substr(0, 20);
    }

    std::unique_ptr<SimulatedMachine> machine;
    std::unique_ptr<History> history;
    const std::string bytes;
};

}  // namespace

TEST_CASE("a snapshot keeps a file wherever a power cut falls in its removal",
          "[history][snapshot]") {
    const auto origin = GENERATE(Origin::before_history, Origin::stored, Origin::borrowed);
    const auto progress = GENERATE(Progress::queued, Progress::recorded, Progress::committed);
    const auto sequel = GENERATE(Sequel::nothing, Sequel::removal, Sequel::overwrite);
    std::set<uint32_t> met;
    for (uint64_t seed = 0; seed < 12; ++seed) {
        CAPTURE(origin, progress, sequel, seed);
        Scene scene(origin, seed % 4 < 2);
        const uint32_t links = scene.cut_in_removal(progress, seed);
        met.insert(links);
        SimulatedMachine& machine = *scene.machine;
        scene.history = machine.start(kSettings);
        if (links > 0) {
            CHECK(machine.lower->stat("/f").value().attributes.links == 1);
            if (sequel == Sequel::removal) {
                machine.module.remove("/f");
            } else if (sequel == Sequel::overwrite) {
                machine.module.write("/f", 0, noise(2, scene.bytes.size()));
            }
        }
        scene.settle();
        CHECK(scene.in_snapshot() == "(as it was)");
        require_sound(machine, scene.history);
    }
    // A CP that holds a file for a snapshot first makes its removal durable.
    const bool is_held = origin == Origin::borrowed && progress == Progress::committed;
    CHECK(met == (is_held ? std::set<uint32_t>{0} : std::set<uint32_t>{0, 1, 2}));
}

TEST_CASE("a stray link's label does not vouch for a file that was changed while unmounted",
          "[history][snapshot]") {
    const bool hides_change = GENERATE(false, true);
    for (uint64_t seed = 0; seed < 40; ++seed) {
        Scene scene(Origin::before_history);
        if (scene.cut_in_removal(Progress::queued, seed) != 2) {
            continue;
        }
        SimulatedMachine& machine = *scene.machine;
        const timespec mtime = machine.lower->stat("/f").value().attributes.mtime;
        machine.lower->advance(hides_change ? kMinute : 0);
        machine.module.write("/f", 0, "other bytes");
        if (hides_change) {
            machine.module.change("/f", [&](history::Attributes& file) { file.mtime = mtime; });
        }
        scene.history = machine.start(kSettings);
        scene.settle();
        CHECK(machine.lower->stat("/f").value().attributes.links == 1);
        CHECK(scene.in_snapshot() == kLost);
        return;
    }
    FAIL("no cut left a stray link");
}

TEST_CASE("a mount deletes a label whose link a crash has taken", "[history]") {
    SimulatedMachine machine;
    const std::string name = history::spool_file_name(QUFS_SPOOL_LABEL_PREFIX, 7);
    REQUIRE(::symlinkat("target", machine.directory.spool.get(), name.c_str()) == 0);
    const auto history = machine.start();
    CHECK_FALSE(stat_at(machine.directory.spool.get(), name));
}
