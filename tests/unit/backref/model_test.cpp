// SPDX-License-Identifier: GPL-2.0-only
// Random operations against a model that keeps a whole copy of every line and snapshot, with power
// cuts at random transfers.
#include <algorithm>
#include <catch2/catch.hpp>
#include <map>
#include <random>
#include <set>

#include "support.hpp"

namespace qufs::test {
namespace {

constexpr uint64_t kBlocks = 400;

using Tree = std::set<Reference>;     // all on the root line
using Version = std::pair<Line, Cp>;  // a head is at Cp::never
using Model = std::map<Version, Tree>;

struct Tally {
    unsigned cuts = 0;
    unsigned relocations = 0;
    unsigned deep_clones = 0;
    unsigned zombies = 0;
};

Reference on(Line line, Reference reference) {
    reference.line = line;
    return reference;
}

class Trial {
  public:
    Trial(uint64_t seed, Tally& tally) : random_(seed), tally_(tally) { open(std::nullopt); }

    void step() {
        try {
            act();
        } catch (const Error&) {
            if (!survivor_) {
                throw;
            }
            recover();
        }
        const uint64_t first = below(kBlocks);
        verify({first, first + 1 + below(below(2) == 0 ? 1 : 12)});
    }

    void verify(Blocks blocks) {
        std::multiset<std::pair<Version, Reference>> wanted;
        for (const auto& [version, tree] : model_) {
            for (const Reference& reference : tree) {
                if (reference.blocks().overlaps(blocks)) {
                    wanted.emplace(version, reference);
                }
            }
        }
        decltype(wanted) found;
        uint64_t last = 0;
        for (const Record& owner : owners_of(*index_, blocks)) {
            const size_t before = found.size();
            const Line line = owner.reference.line;
            for (const Cp cp : index_->lines().snapshots_with(owner)) {
                found.emplace(Version{line, cp}, on(Line::root, owner.reference));
            }
            if (owner.to == Cp::never && index_->lines().is_writable(line)) {
                found.emplace(Version{line, Cp::never}, on(Line::root, owner.reference));
            }
            if (found.size() == before || owner.reference.block < last) {
                FAIL("in no version, or out of order: " << owner);
            }
            last = owner.reference.block;
        }
        if (found != wanted) {
            FAIL(found.size() << " owners from block " << blocks.first << ", and the model has "
                              << wanted.size());
        }
    }

    // With everything deleted, nothing may be left behind.
    void empty_out() {
        disk_->set_hook({});
        for (const auto& [version, tree] : model_) {
            if (version.second != Cp::never) {
                index_->delete_snapshot({version.first, version.second});
            } else if (version.first != Line::root) {
                index_->delete_clone(version.first);
            }
        }
        for (const Reference& reference : model_[{Line::root, Cp::never}]) {
            index_->remove(reference);
        }
        index_->commit();
        index_->compact();
        index_->commit();
        REQUIRE(index_->statistics().runs == 0);
        REQUIRE(disk_->allocated_bytes() == index_->statistics().bytes);
    }

  private:
    uint64_t below(uint64_t limit) { return random_() % limit; }

    template <typename Range>
    auto any_of(const Range& range) {
        return *std::next(range.begin(), static_cast<ptrdiff_t>(below(range.size())));
    }

    std::vector<Version> versions(bool heads) {
        std::vector<Version> found;
        for (const auto& [version, tree] : model_) {
            if ((version.second == Cp::never) == heads) {
                found.push_back(version);
            }
        }
        return found;
    }

    void open(std::optional<Cp> cp) {
        index_.emplace(disk_, backref::Settings{.blocks = 6400, .cache_bytes = 16384}, cp);
        disk_->set_hook([this](const SimulatedDisk::Operation& operation) {
            if (operation.verb != Verb::read && below(150) == 0) {
                survivor_ = disk_->after_power_cut(random_());
                throw Error(EIO, "the power is cut");
            }
        });
    }

    void recover() {
        ++tally_.cuts;
        disk_ = std::exchange(survivor_, nullptr);
        if (below(2) == 0) {
            open(committed_cp_);
        } else {
            open(std::nullopt);
        }
        if (index_->open_cp() == after(committed_cp_)) {
            model_ = committed_;
        } else {
            REQUIRE(is_committing_);
            REQUIRE(index_->open_cp() == after(after(committed_cp_)));
            committed_ = model_;
            committed_cp_ = after(committed_cp_);
        }
        is_committing_ = false;
        verify({});
    }

    // A snapshot of the open CP follows its line until the commit.
    void change(Line line, const Reference& reference, bool adds) {
        adds ? index_->add(on(line, reference)) : index_->remove(on(line, reference));
        for (const Cp cp : {Cp::never, index_->open_cp()}) {
            if (const auto found = model_.find({line, cp}); found != model_.end() && adds) {
                found->second.insert(reference);
            } else if (found != model_.end()) {
                found->second.erase(reference);
            }
        }
    }

    // Few files and offsets, so that references come back, and lines have some in common.
    void edit() {
        const Version head = any_of(versions(true));
        const Tree& own = model_[head];
        const Tree& other = model_[any_of(versions(below(2) == 0 || versions(false).empty()))];
        Reference reference = at(below(kBlocks), below(3), below(2));
        reference.length = below(8) == 0 ? 1 + static_cast<uint32_t>(below(9)) : 1;
        if (const uint64_t choice = below(10); choice < 3 && !own.empty()) {
            reference = any_of(own);
        } else if (choice < 6 && !other.empty()) {
            reference = any_of(other);
            reference.file = choice == 5 ? File{below(3)} : reference.file;  // a duplicate
        }
        change(head.first, reference, !own.contains(reference));
    }

    void commit() {
        is_committing_ = true;
        index_->commit([&](Cp cp) {
            disk_->flush();  // as the caller's own commit, which a cut may prevent
            committed_ = model_;
            committed_cp_ = cp;
        });
        is_committing_ = false;
    }

    void clone() {
        std::vector<Version> bases = versions(false);
        std::erase_if(bases, [&](Version base) { return base.second == index_->open_cp(); });
        if (!bases.empty() && versions(true).size() < 5) {
            const Version base = any_of(bases);
            model_[{index_->clone({base.first, base.second}), Cp::never}] = model_[base];
            tally_.deep_clones += base.first != Line::root ? 1 : 0;
        }
    }

    void delete_version() {
        const Version version = any_of(model_).first;
        if (version.second != Cp::never) {
            index_->delete_snapshot({version.first, version.second});
        } else if (version.first != Line::root) {
            index_->delete_clone(version.first);
        } else {
            return;
        }
        model_.erase(version);
        tally_.zombies += index_->lines().zombies().empty() ? 0 : 1;
    }

    void erase(Blocks blocks) {
        const auto file = below(2) == 0 ? std::optional(File{below(3)}) : std::nullopt;
        index_->erase(blocks, file);
        for (auto& [version, tree] : model_) {
            std::erase_if(tree, [&](const Reference& reference) {
                return reference.blocks().overlaps(blocks) && (!file || reference.file == *file);
            });
        }
    }

    void relocate(Blocks from) {
        const uint64_t to = below(kBlocks);
        const Blocks destination{to, to + from.end - from.first};
        bool is_refused = destination.overlaps(from);
        Model moved;
        for (const auto& [version, tree] : model_) {
            Tree& result = moved[version];
            for (Reference reference : tree) {
                const Blocks extent = reference.blocks();
                is_refused |=
                    extent.overlaps(destination) || extent.overlaps(from) != from.contains(extent);
                reference.block += from.contains(extent) ? to - from.first : 0;
                result.insert(reference);
            }
        }
        if (is_refused) {
            const int error = error_of([&] { index_->relocate(from, to); });
            REQUIRE((error == EEXIST || error == EINVAL));
            return;
        }
        index_->relocate(from, to);
        tally_.relocations += moved != model_ ? 1 : 0;
        model_ = moved;
    }

    void act() {
        const uint64_t choice = below(100);
        const uint64_t first = below(kBlocks);
        const Blocks some{first, first + 1 + below(6)};
        if (choice < 55) {
            edit();
        } else if (choice < 68) {
            commit();
        } else if (choice < 74) {
            const Version head = any_of(versions(true));
            model_[{head.first, index_->snapshot(head.first).cp}] = model_[head];
        } else if (choice < 78) {
            clone();
        } else if (choice < 86) {
            delete_version();
        } else if (choice < 88) {
            erase(some);
        } else if (choice < 98) {
            relocate(some);
        } else {
            index_->compact();
            verify({});
        }
    }

    std::mt19937_64 random_;
    Tally& tally_;
    std::shared_ptr<SimulatedDisk> disk_ = std::make_shared<SimulatedDisk>();
    std::shared_ptr<SimulatedDisk> survivor_;
    std::optional<Index> index_;
    Model model_{{{Line::root, Cp::never}, {}}};
    Model committed_ = model_;
    Cp committed_cp_ = Cp::start;
    bool is_committing_ = false;
};

void run_trials(uint64_t seeds, unsigned steps) {
    Tally tally;
    for (uint64_t seed = 0; seed < seeds; ++seed) {
        INFO("seed " << seed);
        Trial trial(seed, tally);
        for (unsigned step = 0; step < steps; ++step) {
            trial.step();
        }
        trial.verify({});
        trial.empty_out();
    }
    CHECK(tally.cuts > seeds);
    CHECK(tally.relocations > seeds);
    CHECK(tally.deep_clones > seeds);
    CHECK(tally.zombies > seeds);
}

}  // namespace

TEST_CASE("the index agrees with a copy of every version, through power cuts") {
    run_trials(16, 1000);
}

TEST_CASE("the index agrees with a copy of every version, for many seeds", "[long]") {
    run_trials(500, 3000);
}

}  // namespace qufs::test
