// SPDX-License-Identifier: GPL-2.0-only
#include "upkeep.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <catch2/catch.hpp>
#include <set>

#include "history/snapshots.hpp"

namespace qufs::test {

using history::History;

namespace {

using Names = std::set<store::Name>;

void add_tree(const store::Store& store, const history::Part& part, Names& names) {
    if (names.insert(part.name).second && part.height > 0) {
        for (const history::Part& child : history::children_of(store, part)) {
            add_tree(store, child, names);
        }
    }
}

void audit(SimulatedMachine& machine, uint64_t held_bytes, Strings& faults) {
    const store::Store store(machine.disk->copy());
    const auto original = history::Catalog::open(machine.directory.state.get(), false);
    history::Catalog catalog(history::Catalog::create(-1, original.get()));
    const auto lock = catalog.lock();
    Names needed;
    Names held;
    catalog.for_each_version([&](const history::VersionRow& version) {
        if (const auto root = history::root_of(version)) {
            add_tree(store, *root, needed);
            if (version.until != history::kForever &&
                catalog.is_held(version.since, version.until)) {
                add_tree(store, *root, held);
            }
        }
    });
    uint64_t leaked = 0;
    uint64_t walked_bytes = 0;
    store.for_each(std::nullopt, {}, [&](const store::ObjectInfo& object) {
        walked_bytes += held.erase(object.name) * object.stored_bytes;
        if (!needed.contains(object.name) &&
            !catalog.run("SELECT 1 FROM page WHERE name = ?1 OR twin = ?1", object.name.view())) {
            ++leaked;
        }
    });
    if (leaked > 0) {
        faults.push_back(fmt::format("{} objects are leaked", leaked));
    }
    if (walked_bytes != held_bytes) {
        faults.push_back(fmt::format("snapshots hold {} bytes, not {}", walked_bytes, held_bytes));
    }
    for (const history::KeptRow& row : catalog.all<history::KeptRow>("")) {
        if (!history::lends_to_snapshot(catalog, row.node)) {
            faults.emplace_back("a removed file is kept for no snapshot");
        }
    }
}

}  // namespace

void for_seeds(uint64_t first, uint64_t count, const std::function<void(uint64_t)>& run) {
    if (const char* chosen = std::getenv("QUFS_SEED")) {
        first = std::stoull(chosen);
        count = 1;
    }
    for (uint64_t seed = first; seed < first + count; ++seed) {
        INFO("QUFS_SEED=" << seed);
        run(seed);
    }
}

Picture take_snapshot(SimulatedMachine& machine, History& history, const std::string& name) {
    history.create_snapshot(name);
    return picture_of(*machine.lower);
}

void let_age(SimulatedMachine& machine, History& history) {
    machine.lower->advance(100 * kDay);
    machine.sync(history);
    drain(history);
}

bool is_near(uint64_t bytes, uint64_t expected) {
    return bytes >= expected && bytes <= expected + expected / 20;
}

Picture picture_of(History& history, const std::string& snapshot) {
    return picture_of(history, history::When{history.snapshot(snapshot).moment});
}

std::string contents_of(SimulatedDisk& disk) {
    std::string bytes(disk.end(), '\0');
    disk.read(std::array{DiskRead{BlockClass::small_data, 0, bytes}});
    return bytes;
}

Strings snapshot_names(History& history) {
    Strings names;
    for (const history::Snapshot& snapshot : history.snapshots()) {
        names.push_back(snapshot.name);
    }
    return names;
}

Strings close_and_audit(SimulatedMachine& machine, std::unique_ptr<History>& history,
                        const std::function<bool(const history::DamagedVersion&)>& is_excused) {
    machine.module.unmount();
    history->sync();
    drain(*history);
    const history::Status status = history->status();
    history.reset();
    const history::CheckReport report = history::check(machine.parts(), false, machine.log);
    Strings faults = report.problems;
    for (const history::DamagedVersion& version : report.damaged) {
        if (!is_excused || !is_excused(version)) {
            faults.push_back(version.path + ": " + version.cause);
        }
    }
    if (status.pending_bytes != 0) {
        faults.push_back(fmt::format("{} bytes are still pending", status.pending_bytes));
    }
    audit(machine, status.held_bytes, faults);
    return faults;
}

void require_sound(SimulatedMachine& machine, std::unique_ptr<History>& history) {
    CHECK_THAT(close_and_audit(machine, history), Catch::Equals(Strings{}));
}

Outage::Outage(SimulatedMachine& machine, Kind kind, uint64_t fuse, uint64_t seed)
    : machine_(machine),
      kind_(kind),
      fuse_(fuse),
      seed_(seed),
      catalog_(machine.directory.state.get(), [this] { pass(); }) {
    machine_.lower->before_sync = [this] { pass(); };
    set_hooks([this](const SimulatedDisk::Operation& operation) {
        if (operation.verb == SimulatedDisk::Verb::read) {
            return;
        }
        pass();
        if (has_happened_ && kind_ == Kind::failure &&
            operation.verb != SimulatedDisk::Verb::discard) {
            throw_errno("use the simulated disk", EIO);
        }
    });
}

Outage::~Outage() {
    machine_.lower->before_sync = nullptr;
    set_hooks(nullptr);
}

void Outage::set_hooks(const SimulatedDisk::Hook& hook) {
    machine_.disk->set_hook(hook);
    for (const auto& ledger : machine_.ledgers) {
        ledger->set_hook(hook);
    }
}

void Outage::pass() {
    if (events_++ == fuse_) {
        happen();
    }
}

void Outage::happen() {
    if (!std::exchange(has_happened_, true) && kind_ == Kind::power_cut) {
        after_ = std::make_unique<SimulatedMachine>(machine_, seed_);
        catalog_.after_power_cut(after_->directory.state.get(), seed_);
    }
}

bool interrupt(std::unique_ptr<SimulatedMachine>& machine, std::unique_ptr<History>& history,
               Outage::Kind kind, uint64_t fuse, const std::function<void(const Outage&)>& action) {
    auto outage = std::make_unique<Outage>(*machine, kind, fuse, fuse);
    try {
        action(*outage);
    } catch (const Error&) {
        if (kind != Outage::Kind::failure || !outage->has_happened()) {
            throw;
        }
    }
    const bool was_cut_short = outage->has_happened();
    outage->happen();
    history.reset();
    auto after = outage->take_machine();
    outage.reset();
    if (after) {
        machine = std::move(after);
    }
    return was_cut_short;
}

}  // namespace qufs::test
