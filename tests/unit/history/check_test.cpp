// SPDX-License-Identifier: GPL-2.0-only
// History without the module: reading it, checking it, repairing it, and refusing a newer one.
#include <fmt/core.h>

#include <catch2/catch.hpp>

#include "history/catalog/catalog.hpp"
#include "history/content/content.hpp"
#include "io/file.hpp"
#include "store/superblock.hpp"
#include "workload.hpp"

using namespace qufs;
using namespace qufs::test;
namespace fs = std::filesystem;

namespace {

// An unmounted lower whose history has several consistency points.
struct Unmounted {
    // What comes after the last of them is only in the spool.
    explicit Unmounted(int changes_in_spool = 0) {
        auto history = machine.start();
        for (int round = 0; round < 60; ++round) {
            workload.change();
            if (round % 15 == 14) {
                workload.close_all();
                workload.sync(*history);
            }
        }
        versions = history->status().versions;
        history.reset();
        for (int round = 0; round < changes_in_spool; ++round) {
            workload.change();
        }
        workload.close_all();
        machine.module.unmount();
    }

    [[nodiscard]] std::string fault(history::History& history) const {
        for (const Workload::Frame& frame : workload.frames) {
            std::string found = difference(frame.picture, picture_at(history, frame.time_ns));
            if (!found.empty()) {
                return found;
            }
        }
        return "";
    }

    void require_whole() {
        CHECK_THAT(findings(machine), Catch::Equals(Strings{}));
        const auto history = machine.start();
        workload.change();
        workload.sync(*history);
        CHECK_THAT(fault(*history), Catch::Equals(""));
    }

    history::CheckReport check(bool repair) {
        return history::check(machine.parts(), repair, machine.log);
    }

    void execute(const std::string& sql) const {
        Database database(machine.directory.state.get(), "catalog.db", true);
        database.execute(sql);
        database.fold_log();
    }

    SimulatedMachine machine;
    Workload workload{machine, 7};
    uint64_t versions = 0;
};

// Whether the state directory and the store stay as they are during the calls.
bool leaves_untouched(SimulatedMachine& machine, const std::function<void()>& calls) {
    const auto before = state_files(machine);
    bool written = false;
    machine.disk->set_hook([&](const SimulatedDisk::Operation& operation) {
        written |= operation.verb == SimulatedDisk::Verb::write ||
                   operation.verb == SimulatedDisk::Verb::discard;
    });
    calls();
    machine.disk->set_hook(nullptr);
    return !written && state_files(machine) == before;
}

void require_refused(SimulatedMachine& machine) {
    CHECK(leaves_untouched(machine, [&] {
        for (const bool repair : {false, true}) {
            CHECK(error_of([&] {
                      std::ignore = history::check(machine.parts(), repair, machine.log);
                  }) == EPROTO);
        }
        CHECK(error_of([&] { std::ignore = open_offline(machine); }) == EPROTO);
        CHECK(error_of([&] { std::ignore = machine.start(); }) == EPROTO);
        CHECK_THROWS_WITH(machine.start(), Catch::Matches(".*(format|version) 2, .*"));
    }));
}

}  // namespace

TEST_CASE("a free log whose state is damaged is reported and repaired", "[history]") {
    Unmounted lower;
    lower.execute(fmt::format("REPLACE INTO local VALUES(CAST('{}' AS BLOB), x'01000105')",
                              GENERATE("drops", "frees")));
    CHECK(lower.check(false).problems == Strings{"a free log is damaged"});
    CHECK(lower.check(true).repaired);
    lower.require_whole();
}

TEST_CASE("offline, history is read and checked with its spool, and nothing is written",
          "[history]") {
    Unmounted lower(30);
    const bool has_catalog = GENERATE(true, false);
    if (!has_catalog) {
        remove_catalog(lower.machine);
    }
    CHECK(leaves_untouched(lower.machine, [&] {
        CHECK_THAT(lower.fault(*open_offline(lower.machine)), Catch::Equals(""));
        const history::CheckReport report = lower.check(false);
        CHECK(report.problems == (has_catalog ? Strings{} : Strings{"catalog.db is missing"}));
        CHECK(report.versions == lower.versions);
        CHECK(report.damaged.empty());
        CHECK_FALSE(report.repaired);
    }));
}

TEST_CASE("a lower with no history says so", "[history]") {
    SimulatedMachine machine;
    CHECK(error_of([&] { std::ignore = findings(machine); }) == ENOENT);
    CHECK(error_of([&] { std::ignore = open_offline(machine); }) == ENOENT);
}

TEST_CASE("repair rebuilds a catalog that is deleted or damaged", "[history]") {
    Unmounted lower(10);
    const fs::path catalog = lower.machine.directory.path / "catalog.db";
    lower.execute("");
    SECTION("deleted") {
        remove_catalog(lower.machine);
        CHECK_THROWS_WITH(lower.machine.start(), Catch::Contains("qufs check --repair"));
    }
    SECTION("emptied") {
        fs::resize_file(catalog, 0);
        CHECK_THROWS_WITH(lower.machine.start(), Catch::Contains("qufs check --repair"));
    }
    SECTION("overwritten after its first page") {
        const Fd file = open_at(AT_FDCWD, catalog, O_WRONLY);
        const std::string junk = noise(1, fs::file_size(catalog) - 4096);
        REQUIRE(::pwrite(file.get(), junk.data(), junk.size(), 4096) > 0);
        CHECK_THROWS_WITH(lower.machine.start(), Catch::Contains("qufs check --repair"));
    }
    SECTION("with a wrong value that SQLite cannot see") {
        lower.execute(
            "UPDATE version SET size = size + 1 WHERE node = (SELECT max(node) FROM version)");
        CHECK(findings(lower.machine) == Strings{"catalog.db does not match the store"});
    }
    CHECK_FALSE(findings(lower.machine).empty());
    const history::CheckReport report = lower.check(true);
    CHECK(report.rebuilt);
    CHECK(report.repaired);
    CHECK(report.damaged.empty());
    CHECK(report.versions == lower.versions);
    lower.require_whole();
}

TEST_CASE("an old copy of the catalog is refused, and repair brings it up to date", "[history]") {
    Unmounted lower;
    lower.execute("");
    const fs::path catalog = lower.machine.directory.path / "catalog.db";
    const std::string old = state_files(lower.machine).at("catalog.db");
    {
        const auto history = lower.machine.start();
        for (int round = 0; round < 3; ++round) {
            lower.workload.change();
            lower.workload.close_all();
            lower.workload.sync(*history);
        }
    }
    lower.machine.module.unmount();
    remove_catalog(lower.machine);
    write_all(open_at(AT_FDCWD, catalog, O_WRONLY | O_CREAT, 0600).get(), old, "the catalog");
    CHECK(error_of([&] { std::ignore = lower.machine.start(); }) == EUCLEAN);
    CHECK(lower.check(true).rebuilt);
    lower.require_whole();
}

TEST_CASE("repair mends wrong counts of references", "[history]") {
    Unmounted lower;
    lower.execute("DELETE FROM object WHERE name = (SELECT min(name) FROM object)");
    CHECK(findings(lower.machine) == Strings{"the catalog's counts of references are wrong"});
    CHECK_FALSE(lower.check(true).rebuilt);
    lower.require_whole();
}

TEST_CASE("a destroyed region loses only its objects, and their paths are named", "[history]") {
    constexpr int kFiles = 150;
    SimulatedMachine machine;
    const auto path_of = [](int file) { return fmt::format("/tree/{}", file); };
    const auto bytes_for = [](int file) { return noise(file, 200 + file * 997 % 60'000); };
    {
        const auto history = machine.start();
        machine.module.mkdir("/tree");
        for (int file = 0; file < kFiles; ++file) {
            machine.module.save(path_of(file), bytes_for(file));
            if (file % 40 == 0) {
                machine.sync(*history);
            }
        }
        machine.module.remove_all("/tree");
        machine.sync(*history);
    }
    machine.module.unmount();

    // Which files have an object in each region, by the store's own account.
    std::map<uint64_t, std::pair<DiskRange, std::set<std::string>>> regions;
    {
        const store::Store store(machine.disk, {.access = Access::read_only});
        const auto region_of = [&](const store::Name& name) -> std::set<std::string>& {
            const DiskRange range = store.locate(name).value().region_range;
            regions[range.offset].first = range;
            return regions[range.offset].second;
        };
        store.for_each(std::nullopt, {},
                       [&](const store::ObjectInfo& object) { region_of(object.name); });
        history::Catalog catalog(history::Catalog::open(machine.directory.state.get(), false));
        const auto lock = catalog.lock();
        for (const auto& version : catalog.all<history::VersionRow>("")) {
            std::vector parts{history::Content::decode(version.content).root};
            for (size_t index = 0; index < parts.size(); ++index) {
                region_of(parts[index].name).insert(catalog.path_of(version.node, version.since));
                std::ranges::copy(children_of(store, parts[index]), std::back_inserter(parts));
            }
        }
    }
    REQUIRE(regions.size() >= 3);

    const auto intact_disk = machine.disk;
    const auto intact_state = state_files(machine);
    size_t harmful = 0;
    for (const auto& [offset, region] : regions) {
        const auto& [range, doomed] = region;
        harmful += doomed.empty() ? 0 : 1;
        for (const bool has_catalog : {true, false}) {
            CAPTURE(offset, has_catalog, doomed.size());
            machine.disk = intact_disk->copy();
            machine.disk->scramble(range, offset);
            remove_catalog(machine);
            if (has_catalog) {
                for (const char* name : {"catalog.db", "catalog.db-wal"}) {
                    replace_file(machine.directory.state.get(), name, intact_state.at(name));
                }
            }
            if (has_catalog) {
                machine.messages.clear();
                CHECK(open_offline(machine)->status().damaged_regions == 1);
                CHECK(logged(machine, "a region of the store is damaged").size() == 1);
            }
            for (const bool repair : {false, true}) {
                const history::CheckReport report =
                    history::check(machine.parts(), repair, machine.log);
                std::set<std::string> named;
                for (const history::DamagedVersion& version : report.damaged) {
                    named.insert(version.path);
                }
                CHECK(named == doomed);
                CHECK(report.versions == kFiles);
                CHECK_FALSE(report.problems.empty());
            }
            CHECK_THAT(findings(machine), Catch::Equals(Strings{}));
            const auto history = open_offline(machine);
            for (int file = 0; file < kFiles; ++file) {
                const std::string path = path_of(file);
                REQUIRE((versions_of(*history, path) ==
                         Strings{doomed.contains(path) ? kLost : bytes_for(file)}));
            }
        }
    }
    CHECK(harmful >= 2);
}

TEST_CASE("after damage, a live file stands for its version unless it is half edited",
          "[history]") {
    SimulatedMachine machine;
    const std::string first = noise(1, 3000);
    const std::string second = noise(2, 3000);
    auto history = machine.start();
    machine.module.save("/still", first);
    machine.module.save("/edited", second);
    {
        auto file = machine.module.open("/edited");
        file.write(0, "half");
        history::Hooks uncut = machine.hooks();
        uncut.flush = [&](qufs_flush& request) {
            request.flags &= ~QUFS_FLUSH_CUT;
            machine.module.flush(request);
        };
        history.reset();
        machine.start({}, uncut)->sync();
    }
    machine.module.unmount();
    {
        store::Store store(machine.disk);
        for (const std::string& bytes : {first, second}) {
            REQUIRE(store.remove(store::Name::of(store::Kind::chunk, bytes)));
        }
        store.sync();
    }
    CHECK(history::check(machine.parts(), true, machine.log).damaged.size() == 2);
    history = machine.start();
    CHECK((versions_of(*history, "/edited").at(0) == kLost));
    machine.module.save("/still", "new");
    machine.sync(*history);
    CHECK((versions_of(*history, "/still") == Strings{first, "new"}));
    CHECK((versions_of(*history, "/edited") == Strings{kLost, "half" + second.substr(4)}));
}

TEST_CASE("history of a newer format is refused untouched", "[history]") {
    Unmounted lower;
    SimulatedMachine& machine = lower.machine;
    SECTION("the catalog") {
        lower.execute("PRAGMA user_version = 2");
        require_refused(machine);

        const history::Location location{-1, machine.directory.state.get(), ""};
        CHECK(leaves_untouched(machine, [&] {
            CHECK(error_of([&] { std::ignore = history::check(location, true, machine.log); }) ==
                  EPROTO);
            CHECK(error_of([&] {
                      history::History(location, Access::read_write, {}, {}, machine.log);
                  }) == EPROTO);
        }));
    }
    SECTION("the journal") {
        {
            store::Store store(machine.disk);
            store.put(store::Kind::journal, history::Encoder()(2, "whatever follows").take());
            store.sync();
        }
        if (GENERATE(false, true)) {
            remove_catalog(machine);
        }
        require_refused(machine);
    }
    SECTION("the store") {
        for (const uint64_t offset : store::kSuperblockOffsets) {
            std::string bytes(store::kSuperblockBytesMax, '\0');
            machine.disk->read(std::array{DiskRead{BlockClass::superblock, offset, bytes}});
            auto label = store::record_at<store::Label>(bytes);
            label.version = 2;
            store::seal_labelled(std::span(bytes).first(label.length), label,
                                 store::kSuperblockMagic);
            machine.disk->write(std::array{DiskWrite{BlockClass::superblock, offset, bytes}});
        }
        require_refused(machine);
    }
    SECTION("the spool") {
        history::Record mount;
        mount.type = QUFS_RECORD_MOUNT;
        mount.offset = 2;
        machine.module.writer().restart(machine.module.writer().end());
        machine.module.writer().queue(mount);
        machine.module.writer().sync();
        require_refused(machine);
    }
}
