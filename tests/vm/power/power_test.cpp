// SPDX-License-Identifier: GPL-2.0-only
// One boot of scripts/power-cuts, on the disk that the last one left. It checks what survived, and
// then edits and syncs until the host kills the machine.
#include <fmt/core.h>
#include <sys/mount.h>

#include <sstream>
#include <thread>

#include "audit.hpp"
#include "support/io.hpp"
#include "support/past.hpp"
#include "workload.hpp"

namespace qufs::test {
namespace {

// Then the disk gets a new file system: each type in turn, and every fourth with strict durability.
constexpr std::uint64_t kCutsPerLower = 5;
constexpr std::array kTypes{LowerType::ext4, LowerType::xfs, LowerType::btrfs};

struct Run {
    Path ledgers = std::getenv("QUFS_LEDGERS");
    std::uint64_t boot = setting("QUFS_BOOT", 0);
    std::uint64_t seed = setting("QUFS_SEED", 1) * 1000 + boot;
};

bool is_strict(std::uint64_t boot) {
    return boot / kCutsPerLower % 4 == 3;
}

// A snapshot makes overwrites wait for the spool, so a lower's first boot goes without.
bool has_snapshots(std::uint64_t boot) {
    return boot % kCutsPerLower >= setting("QUFS_SNAPSHOTS_FROM", 1);
}

// A version from after the last sync may borrow blocks that the cut took from the live file. The
// audit has shown that no synced one does.
bool lacks_only_borrowed_blocks(const std::string& report) {
    std::istringstream lines(report);
    unsigned count = 0;
    for (std::string line; std::getline(lines, line) && !line.ends_with("needs repair"); ++count) {
        if (line.find("only in the live file") == std::string::npos) {
            return false;
        }
    }
    return count > 0;
}

// The lower of the given boot, and qufs on it.
class Disk {
  public:
    Disk(std::uint64_t boot, bool fresh)
        : lower_(kTypes.at(boot / kCutsPerLower % kTypes.size()), std::getenv("QUFS_DISK"), fresh) {
        if (fresh) {
            plant_files(lower_.path());
            checked(::syncfs(open_file(lower_.path(), O_DIRECTORY).get()), "syncfs");
        }
        for (const std::string& name : file_names()) {
            found_.push_back({Event::found, 0, name, read_print(lower_ / name)});
        }
        mount_.emplace(lower_, Placement::elsewhere, is_strict(boot) ? "durability=strict" : "");
    }

    void check(const Run& run) const {
        std::vector<Boot> boots;
        for (std::uint64_t boot = (run.boot - 1) / kCutsPerLower * kCutsPerLower; boot < run.boot;
             ++boot) {
            boots.push_back({is_strict(boot), read_ledgers(run.ledgers, boot)});
        }
        boots.push_back({false, found_});
        fmt::print("{}{}: ", name_of(lower_.type()), boots.front().strict ? ", strict" : "");
        audit(mount_->path(), boots);
    }

    void check_offline() {
        mount_->unmount();
        Outcome outcome = run({"qufs", "check", lower_.path()});
        if (outcome.status != 0 && lacks_only_borrowed_blocks(outcome.out)) {
            run({"qufs", "check", "--repair", lower_.path()});
            outcome = run({"qufs", "check", lower_.path()});
        }
        INFO(outcome);
        CHECK(outcome.status == 0);
    }

    [[noreturn]] void work(const Run& run) const {
        differential::Random random(run.seed);
        // Left alone, the kernel would write nothing back in so short a life.
        if (random.percent(50)) {
            write_file("/proc/sys/vm/dirty_expire_centisecs", "10");
            write_file("/proc/sys/vm/dirty_writeback_centisecs", "10");
        }
        const Ledger ledger(run.ledgers, run.boot, "edits");
        Workload workload(lower_.path(), mount_->path(), ledger, run.seed);
        for (int count = 0; count < 20; ++count) {
            workload.edit(false);
        }
        if (has_snapshots(run.boot)) {
            const std::string name = std::to_string(run.boot);
            mount_->qufs({"snapshot", "create", ".", name});
            ledger.add({.event = Event::snapshot, .time_ns = now_ns(), .print = name});
        }
        const bool repeated = random.percent(60);
        const Task syncer = start_as(root_user, [&] { keep_syncing(run, repeated); });
        for (;;) {
            workload.edit(random.percent(10));
            std::this_thread::sleep_for(std::chrono::milliseconds(random.below(80)));
        }
    }

  private:
    void keep_syncing(const Run& run, bool repeated) const {
        const Ledger ledger(run.ledgers, run.boot, "syncs");
        for (bool again = true; again; again = repeated) {
            const std::int64_t start = now_ns();
            mount_->qufs({"sync", "."});
            ledger.add({.event = Event::synced, .time_ns = start});
            write_file(run.ledgers / "ready", "");
        }
    }

    Lower lower_;
    std::vector<Line> found_;
    std::optional<Mount> mount_;
};

}  // namespace

TEST_CASE("what was synced is whole after a power cut", "[.]") {
    if (std::getenv("QUFS_LEDGERS") == nullptr) {
        QUFS_SKIP("run by make check-power");
    }
    const Run run;
    const bool last = run.boot == setting("QUFS_CUTS", 0);
    const bool fresh = run.boot % kCutsPerLower == 0;
    std::optional<Disk> disk;
    if (run.boot > setting("QUFS_FIRST", 0)) {
        disk.emplace(run.boot - 1, false).check(run);
        if (last || fresh) {
            disk->check_offline();
            disk.reset();
        }
    }
    std::fflush(stdout);
    if (!last && tally().failed == 0) {
        (fresh ? disk.emplace(run.boot, true) : *disk).work(run);
    }
}

}  // namespace qufs::test
