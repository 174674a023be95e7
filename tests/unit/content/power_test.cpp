// SPDX-License-Identifier: GPL-2.0-only
// Power cuts through a whole History. A seed is one machine's life: it is cut several times, each
// at a random write or sync, and each mount audits all that came before.
#include <fmt/format.h>

#include <catch2/catch.hpp>
#include <cstdlib>

#include "ledger.hpp"
#include "simulation/synced_files.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using history::History;

constexpr unsigned kCutsPerLife = 5;
constexpr history::Settings kSettings = Ledger::kSettings;
constexpr std::array kPaths{"/a", "/b", "/c", "/d/a", "/d/b", "/d/c"};
constexpr const char* kScratch = Ledger::kScratch;

struct Totals {
    Ledger::Tally tally;
    std::map<std::string, unsigned> cuts;  // by what was about to happen
    unsigned torn_catalogs = 0;
    unsigned unsynced_commits = 0;
    unsigned unmounted_edits = 0;
};

// A machine from its start to a cut. What it does after the cut counts for nothing.
class Boot {
  public:
    Boot(SimulatedMachine& machine, Ledger& ledger, Totals& totals, uint64_t seed)
        : machine_(machine),
          module_(machine.module),
          ledger_(ledger),
          totals_(totals),
          random_(seed),
          fuse_(below(8) == 0 ? below(12) : below(160)),
          catalog_(machine.directory.state.get(), [this] { pass("a sync of the catalog"); }) {
        module_.strict = ledger.strict();
        module_.writer().log_bytes = 256 * kKiB;
        machine_.lower->before_sync = [this] { pass("a sync of the lower"); };
        machine_.disk->set_hook([this](const SimulatedDisk::Operation& operation) {
            if (operation.verb != SimulatedDisk::Verb::read) {
                pass("a write or flush of the store");
            }
        });
    }

    std::unique_ptr<SimulatedMachine> run_to_cut() {
        history_ = machine_.start(kSettings);
        module_.pledge(history_->pledge_size());
        if (!after_) {
            ledger_.mount(*machine_.lower);
            for (const char* path : kPaths) {
                if (const auto entry = machine_.lower->stat(path)) {
                    note(fmt::format("mounted with {} (inode {}, {} bytes, changed at {})", path,
                                     entry->file.inode, entry->attributes.size,
                                     nanoseconds_of(entry->attributes.ctime)));
                }
            }
        }
        while (!after_) {
            below(4) == 0 ? run_daemon() : change();
            pass("a change");
        }
        return std::move(after_);
    }

  private:
    uint64_t below(uint64_t limit) { return random_() % limit; }

    void pass(const char* event) {
        if (!after_ && fuse_-- == 0) {
            after_ = std::make_unique<SimulatedMachine>(machine_, random_());
            totals_.torn_catalogs +=
                catalog_.after_power_cut(after_->directory.state.get(), random_());
            ++totals_.cuts[event];
            note(fmt::format("cut before {}", event));
        }
    }

    void note(const std::string& text) { UNSCOPED_INFO(machine_.lower->now_ns() << ": " << text); }

    void mark() { ledger_.mark(*machine_.lower, open_ ? open_inode_ : 0); }

    void run_daemon() {
        const uint64_t choice = below(10);
        if (choice < 4) {
            note("sync");
            mark();
            machine_.sync(*history_);
            if (!after_) {
                ledger_.mark(*machine_.lower);
                ledger_.sync();
                mark();  // a file that stays open counts as touched since
            }
        } else if (choice < 6) {
            note("work");
            history_->work();
        } else if (choice < 8) {
            note("commit");
            commit_without_sync();
        } else if (choice < 9) {
            note("kill the daemon");
            history_.reset();
            history_ = machine_.start(kSettings);
        } else if (below(4) == 0) {
            note("wait for two days");
            machine_.lower->advance(std::chrono::nanoseconds(2 * kSettings.keep_all).count());
            ledger_.age();
        }
    }

    // The writer hurries to let go of a large file that was removed, which puts the catalog ahead
    // of what the lower and the spool have made durable.
    void commit_without_sync() {
        const uint64_t before = history_->status().consistency_point;
        if (!machine_.lower->stat(kScratch)) {
            module_.create(kScratch);
        }
        module_.open(kScratch).truncate(64 * kMiB);
        module_.remove(kScratch);
        history_->work();
        totals_.unsynced_commits += history_->status().consistency_point > before;
    }

    std::string any_bytes() {
        const uint64_t choice = below(8);
        return noise(random_(), choice < 4   ? 1 + below(6000)
                                : choice < 6 ? below(60 * kKiB)
                                : choice < 7 ? 70 * kKiB + below(50 * kKiB)
                                             : 260 * kKiB + below(50 * kKiB));
    }

    void edit(SimulatedModule::File& file, uint64_t size) {
        const uint64_t offset = below(size + 1);
        const uint64_t choice = below(10);
        if (choice < 6) {
            file.write(offset, noise(random_(), 1 + below(9000)));
        } else if (choice < 8) {
            file.append(noise(random_(), 1 + below(9000)));
        } else if (choice < 9) {
            file.truncate(below(3) == 0 ? size + below(90 * kKiB) : offset);
        } else {
            file.punch(offset, below(40 * kKiB));
        }
    }

    void change() {
        const std::string path = kPaths.at(below(kPaths.size()));
        const std::string other = kPaths.at(below(kPaths.size()));
        const auto entry = machine_.lower->stat(path);
        const bool other_exists = machine_.lower->stat(other).has_value();
        const uint64_t choice = entry ? below(20) : 0;
        note(fmt::format("change {} of {} (inode {}, {} bytes) and {}", choice, path,
                         entry ? entry->file.inode : 0, entry ? entry->attributes.size : 0, other));
        if (choice < 2) {
            module_.save(path, any_bytes());
        } else if (choice < 4) {
            module_.save("/new", any_bytes());
            mark();
            module_.rename("/new", path);
        } else if (choice < 11) {
            SimulatedModule::File file = module_.open(path);
            for (uint64_t count = 1 + below(3); count > 0; --count) {
                edit(file, entry->attributes.size);
            }
        } else if (choice < 14 && open_) {
            below(3) == 0 ? open_.reset() : edit(*open_, 100 * kKiB);
        } else if (choice < 14) {
            open_.emplace(module_, path);
            open_inode_ = entry->file.inode;
        } else if (choice < 16) {
            module_.remove(path);
        } else if (choice < 17) {
            module_.rename(path, other);
        } else if (choice < 18) {
            other_exists ? module_.exchange(path, other) : module_.link(path, other);
        } else if (choice < 19) {
            module_.chmod(path, 0600 + below(64));
        } else {
            module_.writer().sync();
        }
        mark();
    }

    SimulatedMachine& machine_;
    SimulatedModule& module_;
    Ledger& ledger_;
    Totals& totals_;
    std::mt19937_64 random_;
    uint64_t fuse_;  // events until the cut
    std::unique_ptr<SimulatedMachine> after_;
    SyncedFiles catalog_;
    std::unique_ptr<History> history_;
    std::optional<SimulatedModule::File> open_;
    uint64_t open_inode_ = 0;
};

// On a copy, so that the next boot has its recovery still to do and can be cut in the middle of it.
std::vector<std::string> audit(SimulatedMachine& original, Ledger ledger, Totals& totals) {
    SimulatedMachine machine(original, 0);
    machine.lower->set_booted(original.lower->booted());  // which dates edits made since
    SyncedFiles(original.directory.state.get(), {})
        .after_power_cut(machine.directory.state.get(), 0);
    auto history = machine.start(kSettings);
    ledger.mount(*machine.lower);
    history->sync();
    machine.delete_kept_files();  // what is still kept has lost its record
    history->sync();
    std::vector<std::string> faults = ledger.audit(*history, totals.tally);
    machine.module.unmount();
    history->sync();
    history.reset();
    for (std::string& problem : history::check(machine.parts(), false, machine.log).problems) {
        faults.push_back("check: " + problem);
    }
    if (!faults.empty()) {
        UNSCOPED_INFO(fmt::format("{}", fmt::join(machine.messages, "\n")));
    }
    return faults;
}

// The size and the time of modification stay as they were.
void edit_unmounted(SimulatedMachine& machine, Ledger& ledger, uint64_t seed, Totals& totals) {
    std::mt19937_64 random(seed);
    const std::string path = kPaths.at(random() % kPaths.size());
    const auto entry = machine.lower->stat(path);
    if (!entry || entry->attributes.size == 0 || random() % 2 == 0) {
        return;
    }
    UNSCOPED_INFO(machine.lower->now_ns() << ": edit " << path << " while unmounted");
    ledger.expose(entry->file);
    const uint64_t offset = random() % entry->attributes.size;
    machine.module.write(path, offset,
                         noise(seed, std::min(entry->attributes.size - offset, kKiB)));
    machine.module.change(path,
                          [&](history::Attributes& file) { file.mtime = entry->attributes.mtime; });
    machine.lower->sync();
    ++totals.unmounted_edits;
}

void live(uint64_t seed, Totals& totals) {
    INFO("QUFS_SEED=" << seed);
    const Disk::Shape device{64 * kMiB, false};
    auto machine =
        std::make_unique<SimulatedMachine>(SimulatedLower::Options{.power_cuts = true},
                                           seed % 4 == 0 ? device : SimulatedDisk::kSparseFile);
    machine->module.mkdir("/d");
    machine->module.save("/a", noise(seed, 5000));
    machine->module.save("/d/a", noise(~seed, 270 * kKiB));
    machine->lower->sync();
    Ledger ledger(seed % 3 == 0);
    std::vector<std::string> faults;
    for (unsigned cut = 0; cut < kCutsPerLife && faults.empty(); ++cut) {
        auto after = Boot(*machine, ledger, totals, seed * kCutsPerLife + cut).run_to_cut();
        machine = std::move(after);
        if (machine->lower->stat(kScratch)) {
            machine->module.open(kScratch).truncate(0);
            machine->lower->sync();
        }
        ledger.cut(*machine->lower);
        edit_unmounted(*machine, ledger, ~(seed * kCutsPerLife + cut), totals);
        faults = audit(*machine, ledger, totals);
    }
    faults.resize(std::min<size_t>(faults.size(), 5));
    CHECK_THAT(faults, Catch::Equals(std::vector<std::string>()));
}

void cut_power(unsigned cuts) {
    Totals totals;
    if (const char* seed = std::getenv("QUFS_SEED")) {
        live(std::stoull(seed), totals);
        return;
    }
    for (uint64_t seed = 1; seed <= cuts / kCutsPerLife; ++seed) {
        live(seed, totals);
    }
    for (const auto& [event, count] : totals.cuts) {
        fmt::print("{} cuts before {}\n", count, event);
    }
    fmt::print("{} cuts lost writes to the catalog; {} commits ran ahead of the lower\n",
               totals.torn_catalogs, totals.unsynced_commits);
    fmt::print("{} files were edited while unmounted\n", totals.unmounted_edits);
    fmt::print("{} synced files and {} saves were exact; of the rest, {} were right and {} lost\n",
               totals.tally.whole, totals.tally.saves, totals.tally.right, totals.tally.lost);
    CHECK(totals.tally.saves > cuts);
    CHECK(totals.tally.whole > cuts);
    CHECK(totals.tally.lost > 0);
    CHECK(totals.torn_catalogs > 0);
    CHECK(totals.unsynced_commits > 0);
    CHECK(totals.unmounted_edits > 0);
}

}  // namespace

TEST_CASE("40 power cuts lose nothing synced and give no wrong bytes") {
    cut_power(40);
}

TEST_CASE("power cuts at rare moments lose nothing synced and give no wrong bytes") {
    Totals totals;
    live(326, totals);   // between the REMOVE of an open, borrowing file and its END
    live(481, totals);   // a hard-linked file loses a name before the survey sees it
    live(1135, totals);  // the version before a doubt is thinned
    live(1460, totals);  // a file with a stray link is edited just after the reboot
    live(1777, totals);  // a torn log lacks the REMOVE of an open file
}

TEST_CASE("1000 power cuts lose nothing synced and give no wrong bytes", "[long]") {
    cut_power(1000);
}

}  // namespace qufs::test
