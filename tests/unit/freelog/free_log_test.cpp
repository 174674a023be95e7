// SPDX-License-Identifier: GPL-2.0-only
#include "freelog/free_log.hpp"

#include <malloc.h>

#include <algorithm>
#include <catch2/catch.hpp>
#include <random>
#include <set>

#include "error_of.hpp"
#include "simulation/simulated_disk.hpp"

using namespace qufs;
using namespace qufs::test;
using freelog::Entry;
using freelog::FreeLog;

namespace {

using Entries = std::vector<Entry>;
using Serials = std::multiset<uint64_t>;

constexpr freelog::Settings kSmall{.chunk_entries = 8, .run_chunks = 3, .pass_runs = 4};
constexpr size_t kPassEntries = kSmall.chunk_entries * kSmall.run_chunks * kSmall.pass_runs;

// Its `holder` is the serial number, and the rest is scattered.
Entry entry_of(uint64_t serial) {
    const uint64_t hash = (serial + 1) * 0x9e3779b97f4a7c15;
    Entry entry;
    entry.address = hash >> 58U;
    entry.name.bytes[0] = static_cast<char>(hash >> 40U & 1U);
    entry.summary = hash >> 30U & 1U;
    entry.holder = serial;
    entry.offset = hash;
    entry.bytes = 1 + (hash >> 20U & 0xffffU);
    return entry;
}

void append(FreeLog& log, uint64_t first, uint64_t count) {
    for (uint64_t serial = first; serial < first + count; ++serial) {
        log.append(entry_of(serial));
    }
}

std::string commit(FreeLog& log) {
    std::string state = log.prepare();
    log.committed();
    return state;
}

Entries take_all(FreeLog& log, bool in_order = true) {
    Entries all;
    while (log.size() > 0) {
        std::ranges::copy(log.take(5, in_order), std::back_inserter(all));
    }
    CHECK(log.bytes() == 0);
    CHECK(std::ranges::all_of(all, [](const Entry& one) { return one == entry_of(one.holder); }));
    return all;
}

Serials serials_of(std::span<const Entry> entries) {
    Serials serials;
    for (const Entry& entry : entries) {
        serials.insert(entry.holder);
    }
    return serials;
}

Serials series(uint64_t first, uint64_t count) {
    Serials serials;
    while (count > 0) {
        serials.insert(first + --count);
    }
    return serials;
}

bool is_in_order(std::span<const Entry> entries) {
    return std::ranges::is_sorted(entries, {}, [](const Entry& entry) {
        return std::tuple(entry.address, entry.name, ~entry.summary);
    });
}

uint64_t heap_bytes() {
    const struct mallinfo2 heap = ::mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

// A log beside the set of its entries, through commits, power cuts and a disk that fills.
class Model {
  public:
    explicit Model(uint64_t seed) : random_(seed) { open(); }

    void step() {
        const uint64_t choice = random_() % 20;
        if (choice < 8) {
            for (uint64_t count = random_() % 40; count > 0; --count) {
                log_->append(entry_of(next_));
                waiting_.insert(next_++);
            }
        } else if (choice < 14) {
            take();
        } else if (choice < 17) {
            state_ = log_->prepare();
            committed_ = waiting_;
            if (random_() % 4 != 0) {
                log_->committed();
            }
        } else if (choice < 18) {
            disk_->set_space_limit(random_() % 3 == 0 ? disk_->allocated_bytes() + random_() % 20000
                                                      : UINT64_MAX);
        } else if (choice < 19) {
            disk_ = disk_->after_power_cut(random_());
            open();
        }
        uint64_t bytes = 0;
        for (const uint64_t serial : waiting_) {
            bytes += entry_of(serial).bytes;
        }
        REQUIRE(log_->size() == waiting_.size());
        REQUIRE(log_->bytes() == bytes);
        REQUIRE(log_->take_lost() == 0);
    }

    void finish() {
        CHECK(serials_of(take_all(*log_)) == waiting_);
        CHECK(commit(*log_).empty());
        CHECK(disk_->allocated_bytes() == 0);
    }

  private:
    void open() {
        log_.emplace(disk_, state_, kSmall);
        waiting_ = committed_;
    }

    void take() {
        const size_t limit = 1 + random_() % 50;
        const Entries taken = log_->take(limit, random_() % 5 != 0);
        REQUIRE(taken.size() <= limit);
        REQUIRE(taken.empty() == waiting_.empty());
        REQUIRE(std::ranges::all_of(taken, [&](const Entry& entry) {
            return entry == entry_of(entry.holder) && waiting_.erase(entry.holder) == 1;
        }));
    }

    std::mt19937_64 random_;
    std::shared_ptr<SimulatedDisk> disk_ = std::make_shared<SimulatedDisk>();
    std::optional<FreeLog> log_;
    std::string state_;
    Serials waiting_;
    Serials committed_;
    uint64_t next_ = 0;
};

}  // namespace

TEST_CASE("entries come out in order within each pass, and the passes as they were made") {
    const auto disk = std::make_shared<SimulatedDisk>();
    FreeLog log(disk, "", kSmall);
    const size_t rest = GENERATE(0, 5, 8, 24, 40);
    append(log, 0, 3 * kPassEntries + rest);
    CHECK_FALSE(log.is_short());
    const Entries all = take_all(log);
    REQUIRE(all.size() == 3 * kPassEntries + rest);
    for (size_t first = 0; first < all.size(); first += kPassEntries) {
        const auto pass = std::span(all).subspan(first, std::min(kPassEntries, all.size() - first));
        CHECK(is_in_order(pass));
        CHECK(serials_of(pass) == series(first, pass.size()));
    }
    CHECK(commit(log).empty());
    CHECK(disk->allocated_bytes() == 0);
}

TEST_CASE("without batching, entries come out as they came") {
    FreeLog log(std::make_shared<SimulatedDisk>(), "", kSmall);
    append(log, 0, 100);
    const Entries all = take_all(log, false);
    CHECK(all.size() == 100);
    CHECK(std::ranges::is_sorted(all, {}, &Entry::holder));
}

TEST_CASE("a short log lives in its state, and leaves the disk alone") {
    const auto disk = std::make_shared<SimulatedDisk>();
    disk->set_hook([](const SimulatedDisk::Operation&) { FAIL("it used the disk"); });
    FreeLog log(disk, "");
    append(log, 0, 500);
    CHECK(log.is_short());
    FreeLog reopened(disk, commit(log));
    CHECK(serials_of(take_all(reopened)) == series(0, 500));
}

TEST_CASE("ten times the backlog takes the same memory and ten times the transfers") {
    struct Cost {
        uint64_t peak_bytes = 0;
        uint64_t moved_bytes = 0;
    };
    const auto cost_of = [](uint64_t entries) {
        const auto disk = std::make_shared<SimulatedDisk>();
        FreeLog log(disk, "", {.chunk_entries = 512, .run_chunks = 8, .pass_runs = 4});
        Cost cost;
        const uint64_t start_bytes = heap_bytes();
        // The simulated disk is on the heap too, and so is what it has yet to flush.
        disk->set_hook([&](const SimulatedDisk::Operation& operation) {
            if (operation.block_class) {
                disk->flush();
                const uint64_t disk_bytes = disk->allocated_bytes() / 4096 * 2 * (4096 + 96);
                const uint64_t bytes = heap_bytes();
                cost.moved_bytes += operation.range.bytes;
                cost.peak_bytes =
                    std::max(cost.peak_bytes, bytes - std::min(bytes, start_bytes + disk_bytes));
            }
        });
        append(log, 0, entries);
        while (log.size() > 0) {
            entries -= log.take(4096).size();
            commit(log);
        }
        CHECK(entries == 0);
        return cost;
    };
    const Cost few = cost_of(32768);
    const Cost many = cost_of(327680);
    CHECK(many.peak_bytes <= few.peak_bytes + few.peak_bytes / 4);
    CHECK(many.moved_bytes <= 11 * few.moved_bytes);
}

TEST_CASE("a log agrees with a model through power cuts and a full disk") {
    for (uint64_t seed = 1; seed <= 40; ++seed) {
        CAPTURE(seed);
        Model model(seed);
        for (int step = 0; step < 300; ++step) {
            model.step();
        }
        model.finish();
    }
}

TEST_CASE("a power cut anywhere in a sort leaves the committed log") {
    const auto disk = std::make_shared<SimulatedDisk>();
    FreeLog log(disk, "", kSmall);
    append(log, 0, 2 * kPassEntries + 3);
    std::string state = commit(log);
    Serials waiting = series(0, log.size());
    uint64_t cuts = 0;
    disk->set_hook([&](const SimulatedDisk::Operation& operation) {
        if (operation.verb != SimulatedDisk::Verb::read) {
            FreeLog after(disk->after_power_cut(++cuts), state, kSmall);
            REQUIRE(serials_of(take_all(after)) == waiting);
        }
    });
    while (log.size() > 0) {
        const Entries taken = log.take(30);
        state = log.prepare();
        for (const Entry& entry : taken) {
            waiting.erase(entry.holder);
        }
        log.committed();
    }
    CHECK(cuts > 50);
}

TEST_CASE("damage loses one chunk's entries, counts them, and makes up none") {
    const auto disk = std::make_shared<SimulatedDisk>();
    std::vector<uint64_t> offsets;
    disk->set_hook([&](const SimulatedDisk::Operation& operation) {
        if (operation.verb == SimulatedDisk::Verb::write) {
            offsets.push_back(operation.range.offset);
        }
    });
    FreeLog log(disk, "", kSmall);
    append(log, 0, kPassEntries);
    Entries all;
    uint64_t lost = kSmall.chunk_entries;
    SECTION("in the active log") {
        disk->flip_bit({offsets.at(3), 100}, 1);
        SUCCEED();
    }
    SECTION("in the sorted log") {
        all = log.take(3);
        disk->flip_bit({offsets.back(), 100}, 1);
        SUCCEED();
    }
    SECTION("in the chunk that is being taken") {
        all = log.take(kPassEntries - 3);
        disk->flip_bit({offsets.back(), 100}, 1);
        lost = 3;
        SUCCEED();
    }
    SECTION("everywhere") {
        disk->zero({0, disk->end()});
        lost = kPassEntries;
        SUCCEED();
    }
    std::ranges::copy(take_all(log), std::back_inserter(all));
    CHECK(log.take_lost() == lost);
    CHECK(log.take_lost() == 0);
    CHECK(all.size() == kPassEntries - lost);
    CHECK(std::ranges::includes(series(0, kPassEntries), serials_of(all)));
}

TEST_CASE("a log needs no space to go on") {
    const auto disk = std::make_shared<SimulatedDisk>();
    FreeLog log(disk, "", kSmall);
    const uint64_t early = GENERATE(0, 80);
    append(log, 0, early);
    disk->set_space_limit(disk->allocated_bytes() + GENERATE(0, 5, 15) * backref::kPageBytes);
    append(log, early, 30);
    FreeLog reopened(disk, commit(log), kSmall);
    CHECK(serials_of(take_all(reopened)) == series(0, early + 30));
    CHECK(reopened.take_lost() == 0);
}

TEST_CASE("a state that is newer or cut short is refused") {
    const auto disk = std::make_shared<SimulatedDisk>();
    FreeLog log(disk, "", kSmall);
    append(log, 0, 20);
    std::string state = commit(log);
    const uint64_t bytes = disk->allocated_bytes();
    for (size_t length = 1; length < state.size(); ++length) {
        REQUIRE(error_of([&] { FreeLog(disk, state.substr(0, length), kSmall); }) == EBADMSG);
    }
    ++state[0];
    CHECK(error_of([&] { FreeLog(disk, state, kSmall); }) == EPROTO);
    CHECK(disk->allocated_bytes() == bytes);
}
