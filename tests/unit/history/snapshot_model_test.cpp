// SPDX-License-Identifier: GPL-2.0-only
// Snapshots beside a model that has a picture of each. A seed is one machine's life, with several
// outages. QUFS_SEED replays one.
#include <fmt/format.h>

#include <catch2/catch.hpp>

#include "io/path.hpp"
#include "upkeep.hpp"
#include "workload.hpp"

using namespace qufs;
using namespace qufs::test;
using history::History;

namespace {

using Pictures = std::map<std::string, Picture>;

constexpr int kBoots = 4;
constexpr int kRoundsPerBoot = 60;
constexpr size_t kSnapshotsMax = 6;

class Life {
  public:
    explicit Life(uint64_t seed)
        : random_(seed),
          excludes_(seed % 3 == 0),
          loses_names_(seed % 7 < 3),
          machine_(std::make_unique<SimulatedMachine>(
              SimulatedLower::Options{.reflinks = seed % 2 == 0, .power_cuts = true},
              seed % 5 == 0 ? Disk::Shape{64 << 20, false} : SimulatedDisk::kSparseFile)) {
        settings_.keep_all = std::chrono::hours(1);
        settings_.borrow_bytes = Workload::kBorrowBytes;
        settings_.budget_bytes = seed % 4 == 1 ? 300 << 10 : 0;
        Workload before(*machine_, random_());
        for (size_t count = below(30); count > 0; --count) {
            before.change();
        }
        before.close_all();
        machine_->lower->sync();
    }

    void live() {
        for (int boot = 0; boot < kBoots; ++boot) {
            run_to_outage(below(4) == 0 ? Outage::Kind::failure : Outage::Kind::power_cut);
            start();
            settle_doubts();
            require_exact();
            if (below(2) == 0) {
                require_sound();
            }
            history_.reset();
        }
        start();
        while (!pictures_.empty()) {
            delete_any();
            drain(*history_);
            require_exact();
        }
        drain(*history_);
        CHECK(history_->status().held_bytes == 0);
        CHECK(history_->status().kept_bytes == 0);
        require_sound();
    }

  private:
    size_t below(size_t limit) { return random_() % limit; }

    void note(const std::string& text) { story_ += text + "\n"; }

    void start() {
        history::Hooks hooks = machine_->hooks();
        hooks.excluded = [this](const std::string& path) {
            return excludes_ && (path.ends_with("/b") || path.ends_with("~"));
        };
        history_ = machine_->start(settings_, hooks);
        machine_->module.pledge(history_->pledge_size());
    }

    void run_to_outage(Outage::Kind kind) {
        note(kind == Outage::Kind::failure ? "boot until a failure" : "boot until a power cut");
        const uint64_t fuse = below(8) == 0 ? below(20) : below(500);
        int64_t synced_ns = machine_->lower->now_ns();
        interrupt(machine_, history_, kind, fuse, [&](const Outage& outage) {
            const auto pass = std::exchange(machine_->lower->before_sync, nullptr);
            machine_->lower->before_sync = [&, pass] {
                pass();
                synced_ns = outage.has_happened() ? synced_ns : machine_->lower->now_ns();
            };
            start();
            remove_drafts();
            Workload workload(*machine_, random_());
            workload.close_all();
            for (int round = 0; round < kRoundsPerBoot && !outage.has_happened(); ++round) {
                make_change(workload);
                if (!outage.has_happened()) {
                    earlier_ = pictures_;
                    act();
                }
                if (!outage.has_happened()) {
                    earlier_ = pictures_;
                }
            }
        });
        if (kind == Outage::Kind::power_cut) {
            unsynced_.emplace_back(synced_ns, machine_->lower->now_ns());
        }
    }

    // What a snapshot can do without, if a power cut keeps the change and loses the record.
    [[nodiscard]] bool needs_no_record(const std::string& change, const Picture& before) const {
        if (change.starts_with("rewrite") || change.starts_with("edit") ||
            change.starts_with("write to")) {
            return true;
        }
        if (!loses_names_ || !change.starts_with("remove")) {
            return loses_names_ && change.starts_with("create");
        }
        return std::ranges::all_of(before, [&](const auto& item) {
            const history::Attributes& file = item.second.attributes;
            return machine_->lower->find(item.first) ||
                   (S_ISREG(file.mode) && file.size > 0 && file.links == 1);
        });
    }

    // These two are the limits that docs/snapshots.md gives for a power cut.
    void make_change(Workload& workload) {
        const Picture before = loses_names_ ? picture_of(*machine_->lower) : Picture();
        workload.change();
        const std::string& change = workload.frames.back().change;
        note(change);
        if (!needs_no_record(change, before)) {
            machine_->module.writer().sync();
        }
        if (change.starts_with("exchange")) {
            auto hook = std::exchange(machine_->lower->before_sync, nullptr);
            machine_->lower->sync();
            machine_->lower->before_sync = std::move(hook);
        }
    }

    [[nodiscard]] Picture picture_now() const {
        Picture picture = picture_of(*machine_->lower);
        for (auto& [path, item] : picture) {  // a directory's time is in the lost record
            item.any_attributes = loses_names_ && S_ISDIR(item.attributes.mode);
        }
        return picture;
    }

    // A power cut can leave one, and the workload wants the name for itself.
    void remove_drafts() {
        for (const auto& [path, item] : picture_of(*machine_->lower)) {
            if (path.ends_with("/draft")) {
                machine_->module.remove(path);
                machine_->module.writer().sync();
            }
        }
    }

    std::string any_snapshot() {
        return std::next(pictures_.begin(), static_cast<long>(below(pictures_.size())))->first;
    }

    void delete_any() {
        const std::string name = any_snapshot();
        note("delete " + name);
        pictures_.erase(name);
        history_->delete_snapshot(name);
    }

    void act() {
        const std::string name = fmt::format("s{}", ++last_name_);
        const size_t event = below(36);
        const bool has_room = pictures_.size() < kSnapshotsMax;
        if (event < 4 && has_room) {
            note("snapshot " + name);
            pictures_[name] = picture_now();
            history_->create_snapshot(name);
        } else if (event == 4 && has_room && !pictures_.empty()) {
            const std::string original = any_snapshot();
            note(fmt::format("copy {} to {}", original, name));
            pictures_[name] = pictures_.at(original);
            history_->copy_snapshot(original, name);
        } else if (event < 7 && !pictures_.empty()) {
            delete_any();
        } else if (event < 10) {
            note("reclaim");
            for (size_t steps = 1 + below(3); steps > 0; --steps) {
                history_->reclaim();
            }
        } else if (event < 13) {
            note("work");
            history_->work();
        } else if (event < 16) {
            note("wait and sync");
            machine_->lower->advance(static_cast<int64_t>(below(9 * kHour)));
            machine_->sync(*history_);
        } else if (event == 16) {
            note("kill the daemon");
            history_.reset();
            start();
        } else if (event == 17 && below(2) == 0) {
            note("switch batching");
            settings_.batches = !settings_.batches;
            history_->configure(settings_);
        } else if (event == 18) {
            note("defragment or shrink");
            finish(below(2) == 0 ? history_->shrink() : history_->defragment(false));
        } else if (event < 22 && !pictures_.empty()) {
            history_->work();
            require_exact(any_snapshot());
        }
    }

    // The request that the outage met has happened entirely or not at all.
    void settle_doubts() {
        const Strings found = snapshot_names(*history_);
        const auto agrees = [&](const Pictures& pictures) {
            return found.size() == pictures.size() &&
                   std::ranges::all_of(found, [&](auto& name) { return pictures.contains(name); });
        };
        if (agrees(earlier_)) {
            pictures_ = earlier_;
        }
        INFO(story_ << fmt::format("the snapshots are {}", fmt::join(found, ", ")));
        REQUIRE(agrees(pictures_));
        earlier_ = pictures_;
        history_->sync();
    }

    void require_exact(const std::string& name) {
        const std::string fault = difference(pictures_.at(name), picture_of(*history_, name));
        INFO((fault.empty() ? "" : told("in the snapshot " + name)));
        REQUIRE_THAT(fault, Catch::Equals(""));
    }

    void require_exact() {
        for (const auto& [name, picture] : pictures_) {
            require_exact(name);
        }
    }

    void require_sound() {
        // A version borrows blocks that a power cut can take, unless the lower was synced.
        const auto is_excused = [&](const history::DamagedVersion& version) {
            return version.snapshots.empty() &&
                   version.cause.find("live file") != std::string::npos &&
                   std::ranges::any_of(unsynced_, [&](const auto& span) {
                       return version.time_ns > span.first && version.time_ns <= span.second;
                   });
        };
        const Strings faults = close_and_audit(*machine_, history_, is_excused);
        INFO((faults.empty() ? "" : told("in the audit")));
        REQUIRE_THAT(faults, Catch::Equals(Strings{}));
    }

    [[nodiscard]] std::string told(const std::string& ending) const {
        return fmt::format("{}{}\n{}", story_, fmt::join(machine_->messages, "\n"), ending);
    }

    std::mt19937_64 random_;
    bool excludes_;
    bool loses_names_;  // power cuts may take the records of new and removed files
    history::Settings settings_;
    std::unique_ptr<SimulatedMachine> machine_;
    std::unique_ptr<History> history_;
    Pictures pictures_;
    Pictures earlier_;                                   // before the request in hand
    std::vector<std::pair<int64_t, int64_t>> unsynced_;  // from the last sync to each power cut
    unsigned last_name_ = 0;
    std::string story_;
};

void live(uint64_t seed) {
    Life(seed).live();
}

}  // namespace

TEST_CASE("snapshots stay exact and nothing leaks through outages", "[history][snapshot]") {
    for_seeds(1, 15, live);
}

TEST_CASE("snapshots stay exact through power cuts at rare moments", "[history][snapshot]") {
    for_seeds(2476, 1, live);  // it undoes the removal of both names of a file
    for_seeds(4169, 1, live);  // it takes blocks of a version that no later snapshot has
}

TEST_CASE("snapshots stay exact and nothing leaks for many seeds", "[history][snapshot][long]") {
    for_seeds(100, 400, live);
}
