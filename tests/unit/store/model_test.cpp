// SPDX-License-Identifier: GPL-2.0-only
// Random operations against a model that is two maps, with power cuts at random transfers, also
// during recovery, cleaning and closing.
#include <catch2/catch.hpp>

#include "io/error.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

void require(bool holds, const char* claim) {
    if (!holds) {
        FAIL(claim);
    }
}

class Trial {
  public:
    // A cut comes once in `cut_period` writes and flushes, or never if that is 0.
    Trial(uint64_t seed, uint64_t cut_period) : random_(seed), cut_period_(cut_period) {
        disk_ = seed % 3 == 0 ? device(9 * kMiB) : sparse_file();
        if (seed % 3 == 1) {
            disk_->set_space_limit(space_limit_ = 2 * kMiB);
        }
        reopen();
    }
    Trial(const Trial&) = delete;
    Trial& operator=(const Trial&) = delete;
    ~Trial() { disk_->set_hook({}); }

    void step() {
        try {
            act();
        } catch (const Error& error) {
            if (!survivor_ && error.code() != ENOSPC) {
                throw;
            }
            if (!survivor_) {
                ++full_disks_;
                remove_some(live_.size() / 2);
            }
        }
        if (survivor_) {
            reopen();
        }
    }

    void verify() {
        require(missing(*store_, live_).empty(), "every live object is returned");
        std::multiset<Name> names;
        uint64_t bytes = 0;
        for (const auto& [name, contents] : live_) {
            names.insert(name);
            bytes += contents.size();
        }
        require(listed(*store_) == names, "the live objects are listed, once each");
        const store::Space space = store_->space();
        require(space.objects == live_.size() && space.content_bytes == bytes, "figures agree");
    }

    [[nodiscard]] size_t cuts() const { return cuts_; }
    [[nodiscard]] size_t full_disks() const { return full_disks_; }

  private:
    void act() {
        const uint64_t choice = random_() % 100;
        if (choice < 45) {
            put(any_contents(random_));
        } else if (choice < 50 && !removed_.empty()) {
            put(removed_.at(random_() % removed_.size()));
        } else if (choice < 53) {
            // Enough to overflow a delete log when they go.
            for (uint64_t count = random_() % 150; count > 0; --count) {
                put(noise(random_(), 20));
            }
        } else if (choice < 54 && random_() % 4 == 0 && space_limit_ == UINT64_MAX) {
            // Enough to be written behind the caller.
            for (int count = 0; count < 9; ++count) {
                put(noise(random_(), store::kObjectBytesMax));
            }
        } else if (choice < 72) {
            remove_some(random_() % 16 == 0 ? live_.size() * 3 / 4 : 1);
        } else if (choice < 80 && !live_.empty()) {
            const auto& [name, contents] = *pick();
            const size_t offset = random_() % (contents.size() + 1);
            const size_t length = random_() % (contents.size() + 2);
            require(store_->get(name, offset, length) == contents.substr(offset, length),
                    "a range is exact");
        } else if (choice < 96) {
            sync();
        } else if (choice < 98) {
            store_->clean(random_() % (8 * kMiB));
            unsure_.clear();
        } else if (choice < 99) {
            require(store_->check().clean(), "a check finds nothing");
            unsure_.clear();
        } else {
            sync();
            reopen();
        }
    }

    Contents::iterator pick() { return std::next(live_.begin(), random_() % live_.size()); }

    void put(const std::string& contents) {
        const Kind kind = contents.size() % 7 == 3 ? Kind::journal_twin : Kind::chunk;
        const Name name = Name::of(kind, contents);
        const bool fresh = !live_.contains(name);
        require(store_->put(kind, contents).added == fresh, "only new contents are added");
        if (fresh) {
            unsure_[name] = live_[name] = contents;
        }
    }

    void remove_some(size_t count) {
        for (; count > 0 && !live_.empty(); --count) {
            const auto node = live_.extract(pick());
            unsure_[node.key()] = node.mapped();
            removed_.resize(std::min<size_t>(removed_.size() + 1, 16));
            removed_.at(random_() % removed_.size()) = node.mapped();
            require(store_->remove(node.key()), "a live object can be removed");
            require(!store_->contains(node.key()), "a removed object is gone");
        }
    }

    void sync() {
        const store::Generation generation = store_->sync();
        require(generation >= synced_, "generations never fall");
        synced_ = generation;
        unsure_.clear();
    }

    void arm() {
        disk_->set_hook([this](const SimulatedDisk::Operation& operation) {
            const bool changes = operation.verb != Verb::read;
            // Most can go wrong just before a flush.
            const uint64_t weight = operation.verb == Verb::flush ? 4 : 1;
            if (!survivor_ && changes && cut_period_ != 0 && random_() % cut_period_ < weight) {
                const bool only_killed = random_() % 8 == 0;
                survivor_ = only_killed ? disk_->copy() : disk_->after_power_cut(random_());
            }
            if (survivor_ && changes) {
                throw Error(EIO, "the power is off");
            }
        });
    }

    void reopen() {
        do {
            store_.reset();
            if (survivor_) {
                ++cuts_;
                disk_ = std::exchange(survivor_, nullptr);
                disk_->set_space_limit(space_limit_);
                Store inspector(disk_, kReadOnly);
                require(inspector.check().clean(), "a power cut is not damage");
            }
            arm();
            try {
                store_.emplace(disk_, kSmallRegions);
            } catch (const Error&) {
                require(survivor_ != nullptr, "opening fails only by a power cut");
            }
        } while (survivor_);

        // What was unsure may have gone either way, but must be whole and findable as an orphan.
        const std::multiset<Name> recent = listed(*store_, {}, synced_);
        for (const auto& [name, contents] : std::exchange(unsure_, {})) {
            if (!store_->contains(name)) {
                live_.erase(name);
                continue;
            }
            const auto info = store_->find(name);
            require(info && (info->generation <= synced_ || recent.contains(name)),
                    "an orphan is listed");
            live_[name] = contents;
        }
        verify();
    }

    std::mt19937_64 random_;
    uint64_t cut_period_;
    uint64_t space_limit_ = UINT64_MAX;
    std::shared_ptr<SimulatedDisk> disk_;
    std::shared_ptr<SimulatedDisk> survivor_;  // set once the power is off
    std::optional<Store> store_;
    Contents live_;
    Contents unsure_;  // put or removed since the last sync
    std::vector<std::string> removed_;
    store::Generation synced_{};
    size_t cuts_ = 0;
    size_t full_disks_ = 0;
};

void survive_power_cuts(uint64_t first_seed, size_t cuts) {
    size_t survived = 0;
    for (uint64_t seed = first_seed; survived < cuts; ++seed) {
        INFO("seed " << seed);
        Trial trial(seed, 20 + seed % 5 * 40);
        for (int step = 0; step < 600; ++step) {
            trial.step();
        }
        trial.verify();
        survived += trial.cuts();
    }
    CHECK(survived >= cuts);
}

}  // namespace

TEST_CASE("the store agrees with a model, on files and devices that fill up", "[store]") {
    size_t full_disks = 0;
    for (uint64_t seed = 0; seed < 6; ++seed) {
        INFO("seed " << seed);
        Trial trial(seed, 0);
        for (int step = 0; step < 2500; ++step) {
            trial.step();
        }
        trial.verify();
        full_disks += trial.full_disks();
    }
    CHECK(full_disks > 0);
}

TEST_CASE("what was synced survives power cuts, and nothing else is half there", "[store]") {
#ifdef QUFS_SANITIZE
    survive_power_cuts(100, 60);
#else
    survive_power_cuts(100, 1000);
#endif
}

TEST_CASE("the store survives 20,000 power cuts", "[store][long]") {
    survive_power_cuts(10000, 20000);
}

}  // namespace qufs::test
