// SPDX-License-Identifier: GPL-2.0-only
// All that a History stands on: a simulated lower, module and disk, and a real temporary directory
// for the catalog and the spool.
//
//     SimulatedMachine machine;
//     machine.module.save("/old", "from before the first mount");
//     const auto history = machine.start();
//     machine.module.save("/old", "new");
//     machine.sync(*history);
#pragma once

#include <filesystem>

#include "history/parts.hpp"
#include "simulation/simulated_disk.hpp"
#include "simulation/simulated_module.hpp"

namespace qufs::test {

// Stands for .qufs. It is removed with all that it holds.
class StateDirectory {
  public:
    StateDirectory();
    StateDirectory(const StateDirectory&) = delete;
    StateDirectory& operator=(const StateDirectory&) = delete;
    ~StateDirectory();

    std::filesystem::path path;
    Fd state;
    Fd spool;
};

class SimulatedMachine {
  public:
    explicit SimulatedMachine(SimulatedLower::Options options = {},
                              Disk::Shape shape = SimulatedDisk::kSparseFile);
    // What a power cut would leave of the other's lower, spool and store, which goes on unharmed.
    // The catalog is left to the caller.
    SimulatedMachine(SimulatedMachine& before, uint64_t seed);

    [[nodiscard]] history::Parts parts() const;
    // With the catalog, the store and the ledgers as a mount has them in that directory.
    [[nodiscard]] history::Parts parts_in_files(int state) const;
    // The flush, the guard and the clock.
    [[nodiscard]] history::Hooks hooks();

    // Starts a daemon, and mounts if need be. To kill the daemon, destroy the result.
    [[nodiscard]] std::unique_ptr<history::History> start(history::Settings settings = {});
    [[nodiscard]] std::unique_ptr<history::History> start(history::Settings settings,
                                                          history::Hooks hooks);
    // `qufs sync`.
    void sync(history::History& history);
    // As the daemon does within minutes, to those that have no record.
    void delete_kept_files() const;

    StateDirectory directory;
    std::shared_ptr<SimulatedDisk> disk;
    // The index, and the two free logs.
    std::array<std::shared_ptr<SimulatedDisk>, 3> ledgers;
    std::shared_ptr<SimulatedLower> lower;
    SimulatedModule module;
    std::vector<std::string> messages;  // of the log
    Logger log{[this](Severity, std::string_view line) { messages.emplace_back(line); }};
};

// Until nothing is left to free.
void drain(history::History& history);

// All the bytes of a readable entry.
[[nodiscard]] std::string read_entry(history::History& history, const history::Entry& entry);

}  // namespace qufs::test
