// SPDX-License-Identifier: GPL-2.0-only
// One boot of scripts/power-cuts, on the disk that the last one left. It checks what survived, and
// then edits and syncs until the host kills the machine.
#include <thread>

#include "disk.hpp"
#include "support/past.hpp"
#include "workload.hpp"

namespace qufs::test {
namespace {

constexpr std::array kTypes{LowerType::ext4, LowerType::xfs, LowerType::btrfs};

// A snapshot makes overwrites wait for the spool, so a lower's first boot goes without.
bool has_snapshots(std::uint64_t boot) {
    return boot % kCutsPerLower >= setting("QUFS_SNAPSHOTS_FROM", 1);
}

void keep_syncing(const Mount& mount, const Run& run, bool repeated) {
    const Ledger ledger(run.ledgers, run.boot, "syncs");
    for (bool again = true; again; again = repeated) {
        const std::int64_t start = now_ns();
        mount.qufs({"sync", "."});
        ledger.add({.event = Event::synced, .time_ns = start});
        run.announce_ready();
    }
}

[[noreturn]] void work(const Disk& disk, const Run& run) {
    differential::Random random(run.seed);
    // Left alone, the kernel would write nothing back in so short a life.
    if (random.percent(50)) {
        write_file("/proc/sys/vm/dirty_expire_centisecs", "10");
        write_file("/proc/sys/vm/dirty_writeback_centisecs", "10");
    }
    const Ledger ledger(run.ledgers, run.boot, "edits");
    Workload workload(disk.lower().path(), disk.mount().path(), ledger, run.seed);
    for (int count = 0; count < 20; ++count) {
        workload.edit(false);
    }
    if (has_snapshots(run.boot)) {
        const std::string name = std::to_string(run.boot);
        disk.mount().qufs({"snapshot", "create", ".", name});
        ledger.add({.event = Event::snapshot, .time_ns = now_ns(), .print = name});
    }
    const bool repeated = random.percent(60);
    const Task syncer = start_as(root_user, [&] { keep_syncing(disk.mount(), run, repeated); });
    for (;;) {
        workload.edit(random.percent(10));
        std::this_thread::sleep_for(std::chrono::milliseconds(random.below(80)));
    }
}

}  // namespace

TEST_CASE("what was synced is whole after a power cut", "[.]") {
    if (std::getenv("QUFS_LEDGERS") == nullptr) {
        QUFS_SKIP("run by make check-power");
    }
    const Run run;
    std::optional<Disk> disk;
    if (!run.is_first()) {
        disk.emplace(kTypes, run.boot - 1, false).check(run);
        if (run.is_last() || run.has_fresh_lower()) {
            disk->check_offline();
            disk.reset();
        }
    }
    std::fflush(stdout);
    if (!run.is_last() && tally().failed == 0) {
        work(run.has_fresh_lower() ? disk.emplace(kTypes, run.boot, true) : *disk, run);
    }
}

}  // namespace qufs::test
