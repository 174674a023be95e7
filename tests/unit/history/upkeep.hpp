// SPDX-License-Identifier: GPL-2.0-only
// For tests of snapshots and of work on the store: interruptions, and an audit of space.
#pragma once

#include "simulation/synced_files.hpp"
#include "support.hpp"

namespace qufs::test {

// QUFS_SEED takes the place of the range.
void for_seeds(uint64_t first, uint64_t count, const std::function<void(uint64_t seed)>& run);

// The last step's report.
template <typename Report>
Report finish(const history::Steps<Report>& steps) {
    Report report = steps();
    while (!report.done) {
        report = steps();
    }
    return report;
}

// Returns the tree that it must show.
Picture take_snapshot(SimulatedMachine& machine, history::History& history,
                      const std::string& name);
// Leaves only what is current or in a snapshot.
void let_age(SimulatedMachine& machine, history::History& history);
// Allows a twentieth more for the store's own bytes.
[[nodiscard]] bool is_near(uint64_t bytes, uint64_t expected);

[[nodiscard]] Picture picture_of(history::History& history, const std::string& snapshot);
[[nodiscard]] std::string contents_of(SimulatedDisk& disk);
[[nodiscard]] Strings snapshot_names(history::History& history);

// Drains, stops the daemon and unmounts. Returns what `check` finds, and where the store, the free
// logs or the summary differ from a walk of every version.
[[nodiscard]] Strings close_and_audit(
    SimulatedMachine& machine, std::unique_ptr<history::History>& history,
    const std::function<bool(const history::DamagedVersion&)>& is_excused = {});
// Fails the test if that finds anything.
void require_sound(SimulatedMachine& machine, std::unique_ptr<history::History>& history);

// Waits for a write, flush or discard of any disk, or a sync of the catalog or the lower.
class Outage {
  public:
    enum class Kind {
        power_cut,  // the machine goes on, and what it does from then on counts for nothing
        failure,    // from then on, its disks fail with EIO
    };

    // The fuse is how many of those it lets pass.
    Outage(SimulatedMachine& machine, Kind kind, uint64_t fuse, uint64_t seed);
    Outage(const Outage&) = delete;
    Outage& operator=(const Outage&) = delete;
    ~Outage();

    [[nodiscard]] bool has_happened() const { return has_happened_; }
    [[nodiscard]] uint64_t events() const { return events_; }
    // Unless it has happened already.
    void happen();
    // What the power cut has left.
    [[nodiscard]] std::unique_ptr<SimulatedMachine> take_machine() { return std::move(after_); }

  private:
    void pass();
    void set_hooks(const SimulatedDisk::Hook& hook);

    SimulatedMachine& machine_;
    Kind kind_;
    uint64_t fuse_;
    uint64_t seed_;
    uint64_t events_ = 0;
    bool has_happened_ = false;
    SyncedFiles catalog_;
    std::unique_ptr<SimulatedMachine> after_;
};

// Runs the action on the machine's daemon under an outage, which comes at its end at the latest.
// Both are then as a restart finds them. Returns whether the action was cut short.
bool interrupt(std::unique_ptr<SimulatedMachine>& machine,
               std::unique_ptr<history::History>& history, Outage::Kind kind, uint64_t fuse,
               const std::function<void(const Outage&)>& action);

}  // namespace qufs::test
