// SPDX-License-Identifier: GPL-2.0-only
// What the index reads and writes, and what it does about a disk that fails.
#include <malloc.h>

#include <algorithm>
#include <catch2/catch.hpp>
#include <random>

#include "io/checksum.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using backref::kPageBytes;

struct Watched {
    std::shared_ptr<SimulatedDisk> disk = std::make_shared<SimulatedDisk>();
    std::vector<SimulatedDisk::Operation> operations;

    Watched() {
        disk->set_hook([this](const auto& operation) { operations.push_back(operation); });
    }

    [[nodiscard]] uint64_t bytes(Verb verb, BlockClass block_class = BlockClass::index_run) const {
        uint64_t sum = 0;
        for (const auto& operation : operations) {
            sum += operation.verb == verb && operation.block_class == block_class
                       ? operation.range.bytes
                       : 0;
        }
        return sum;
    }

    [[nodiscard]] ptrdiff_t count(Verb verb) const {
        return std::ranges::count(operations, verb, &SimulatedDisk::Operation::verb);
    }
};

// Every field is unlike its neighbour's, which is the most that a record can take.
Records add_scattered(Index& index, size_t count, uint64_t seed, uint64_t blocks = 1 << 20) {
    std::mt19937_64 random(seed);
    Records added;
    while (added.size() < count) {
        const Reference reference{random() % blocks, 1 + static_cast<uint32_t>(random() % 3),
                                  Line::root, File{random()}, random()};
        index.add(reference);
        added.push_back({reference, index.open_cp(), Cp::never});
    }
    return added;
}

Records sorted(Records records) {
    std::sort(records.begin(), records.end(), [](const Record& left, const Record& right) {
        return left.reference < right.reference;
    });
    return records;
}

}  // namespace

TEST_CASE_METHOD(Watched, "updates read nothing, and snapshots and clones write no records") {
    {
        Index index(disk);
        add_scattered(index, 3000, 1);
        index.add(at(7, 7, 7));
        index.commit();
    }
    Index index(disk);
    operations.clear();
    index.remove(at(7, 7, 7));
    add_scattered(index, 3000, 2);
    CHECK(operations.empty());
    index.commit();
    CHECK(bytes(Verb::write) > 0);
    CHECK(count(Verb::read) == 0);

    operations.clear();
    const Snapshot base = index.snapshot(Line::root);
    index.commit();
    const Line clone = index.clone(base);
    index.delete_snapshot(base);
    index.commit();
    CHECK(bytes(Verb::write) == 0);
    CHECK(count(Verb::read) == 0);
    CHECK(owners_of(index).size() == 12'000);
    CHECK(owners_of(index).back().reference.line == clone);
}

TEST_CASE_METHOD(Watched, "runs of many leaves give back any range, wherever their pages lie") {
    Records all;
    std::optional<Index> index(std::in_place, disk);
    for (uint64_t round = 0; round < 3; ++round) {
        const Records added = add_scattered(*index, 15'000, round);
        all.insert(all.end(), added.begin(), added.end());
        index->commit();
        if (round == 1) {
            index->compact();
            index->commit();
        }
    }
    for (const uint64_t block :
         {uint64_t{1000}, (uint64_t{1} << 20) - 5, backref::kBlockLimit / 2}) {
        all.push_back({{block, backref::kLengthMax}, index->open_cp(), Cp::never});
        index->add(all.back().reference);
    }
    all = sorted(all);
    index->commit();
    index->compact();
    index->commit();
    index.emplace(disk);

    CHECK((owners_of(*index) == all));
    CHECK(disk->allocated_bytes() == index->statistics().bytes);
    for (uint64_t first = 0; first < 1'100'000; first += 15'991) {
        const Blocks blocks{first, first + 1 + first % 900};
        Records wanted;
        std::ranges::copy_if(all, std::back_inserter(wanted), [&](const Record& record) {
            return record.reference.blocks().overlaps(blocks);
        });
        REQUIRE(owners_of(*index, blocks) == wanted);
    }
}

TEST_CASE_METHOD(Watched, "Bloom filters spare a query nearly all runs that lack its block") {
    constexpr uint64_t kRuns = 40;
    Index index(disk, {.cache_bytes = 0});
    for (uint64_t run = 0; run < kRuns; ++run) {
        add_scattered(index, 300, run);
        index.commit();
    }
    operations.clear();
    for (uint64_t block = 0; block < 500; ++block) {
        owners_of(index, {block * 2000, block * 2000 + 1});
    }
    CHECK(count(Verb::read) < static_cast<ptrdiff_t>(500 * kRuns / 30));
}

TEST_CASE_METHOD(Watched, "compaction comes due for one partition and leaves the others unread") {
    Index index(disk, {.blocks = 64'000});
    index.add(at(50'000, 1, 0));
    for (uint64_t block = 0; block < 64; ++block) {
        CHECK_FALSE(index.compact_if_due());
        index.add(at(block, 2, block));
        index.commit();
    }
    const Records before = owners_of(index);
    Index reopened(disk);
    operations.clear();
    CHECK(reopened.compact_if_due());
    CHECK(count(Verb::read) == 2 * 64);  // a summary and a leaf each
    CHECK(reopened.statistics().runs == 2);
    CHECK(owners_of(reopened) == before);
}

TEST_CASE_METHOD(Watched,
                 "a block with 150,000 references is answered and moved in little memory") {
    constexpr uint64_t kReferences = 150'000;
    {
        Index index(disk);
        for (uint64_t file = 0; file < kReferences; ++file) {
            index.add(at(9, file * 7919 % kReferences, 0));
            if (file % 30'000 == 29'999) {
                index.commit();
            }
        }
    }
    disk->set_hook({});
    Index index(disk, {.cache_bytes = 65'536});
    index.relocate({9, 10}, 5'000'000);
    CHECK(owners_of(index, {9, 10}).empty());

    const auto heap = [] { return ::mallinfo2().uordblks + ::mallinfo2().hblkhd; };
    const size_t start = heap();
    size_t peak = start;
    uint64_t next = 0;
    index.find_owners({5'000'000, 5'000'001}, [&](const Record& owner) {
        peak = next % 1000 == 0 ? std::max(peak, heap()) : peak;
        return owner.reference.file == File{next++};
    });
    CHECK(next == kReferences);
#ifndef QUFS_SANITIZE  // which has a heap of its own
    CHECK(start > 0);
    CHECK(peak - start < 256 * 1024);  // the answer is 7 MB
#endif
}

TEST_CASE_METHOD(Watched, "a flipped bit anywhere gives an error or the right answer") {
    Records wanted;
    {
        Index index(disk);
        index.commit();
        operations.clear();
        wanted = sorted(add_scattered(index, 600, 1, 1 << 21));
        index.commit();
    }
    unsigned noticed = 0;
    for (const auto& write : operations) {
        for (uint64_t seed = 0; write.verb == Verb::write && seed < 20; ++seed) {
            const auto damaged = disk->copy();
            damaged->flip_bit(write.range, seed);
            Records found;
            const int error = error_of([&] {
                Index index(damaged);
                found = owners_of(index);
            });
            REQUIRE((error == EUCLEAN || found == wanted));  // if the bit was padding
            noticed += error != 0 ? 1 : 0;
        }
    }
    CHECK(noticed >= 40);
}

TEST_CASE_METHOD(Watched, "a newer index or a foreign file is refused untouched") {
    const bool is_index = GENERATE(true, false);
    std::string root = is_index ? "qufsbref\2" : "somebody's notes";
    root.resize(508);
    const uint32_t checksum = crc32c(root);
    root.append(reinterpret_cast<const char*>(&checksum), 4);
    disk->write(std::array{DiskWrite{BlockClass::index_root, kPageBytes, root}});
    operations.clear();
    CHECK(error_of([&] { const Index index(disk); }) == (is_index ? EPROTO : EUCLEAN));
    CHECK(count(Verb::write) + count(Verb::discard) == 0);
}

TEST_CASE_METHOD(Watched, "a full disk stops the index, which opens again at its last commit") {
    std::optional<Index> index(std::in_place, disk);
    const Records kept = sorted(add_scattered(*index, 100, 1));
    index->commit();
    const uint64_t allocated = disk->allocated_bytes();
    disk->set_space_limit(allocated + 70 * kPageBytes);
    add_scattered(*index, 30'000, 2);
    CHECK(error_of([&] { index->commit(); }) == ENOSPC);
    CHECK(error_of([&] { owners_of(*index); }) == EIO);
    CHECK(disk->allocated_bytes() > allocated);

    index.emplace(disk);
    CHECK(owners_of(*index) == kept);
    CHECK(disk->allocated_bytes() == allocated);
    CHECK(error_of([&] { const Index other(disk, {}, Cp{3}); }) == EUCLEAN);
}

TEST_CASE_METHOD(Watched, "a call that makes no sense is refused and changes nothing") {
    Index index(disk);
    CHECK(error_of([&] { index.add({1, 0}); }) == EINVAL);
    CHECK(error_of([&] { index.add({1, backref::kLengthMax + 1}); }) == EINVAL);
    CHECK(error_of([&] { index.add({~uint64_t{0}, 2}); }) == EINVAL);
    CHECK(error_of([&] { index.add(at(1, 1, 0, Line{1})); }) == ENOENT);
    CHECK(error_of([&] { index.delete_clone(Line::root); }) == EINVAL);
    CHECK(error_of([&] { index.delete_snapshot({Line::root, Cp{1}}); }) == ENOENT);
    CHECK(error_of([&] { static_cast<void>(index.clone(index.snapshot(Line::root))); }) == EINVAL);
    CHECK(error_of([&] { owners_of(index, {5, 5}); }) == EINVAL);
    index.commit();
    CHECK(index.statistics().runs == 0);
}

}  // namespace qufs::test
