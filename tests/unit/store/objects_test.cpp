// SPDX-License-Identifier: GPL-2.0-only
// What one caller sees of objects and of space.
#include <atomic>
#include <catch2/catch.hpp>
#include <thread>

#include "support.hpp"

namespace qufs::test {

TEST_CASE("a name is the SHA-256 of the kind and the contents", "[store]") {
    // SHA-256("abc"), from FIPS 180-2.
    CHECK(Name::of(Kind{'a'}, "bc").hex() ==
          "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
    const Name name = Name::of(Kind::chunk, "");
    CHECK(Name::from(name.view()) == name);
    CHECK(error_of([] { (void)Name::from("short"); }) == EBADMSG);
}

TEST_CASE("each size of object takes its own form and reads back", "[store]") {
    const auto [bytes, extents, stored] = GENERATE(table<size_t, size_t, size_t>({
        {0, 0, 256},
        {192, 0, 256},
        {193, 1, 256 + 193},
        {384 * kKiB, 1, 256 + 384 * kKiB},
        {384 * kKiB + 1, 1, 392 * kKiB},
        {512 * kKiB, 1, 516 * kKiB},
    }));
    CAPTURE(bytes);
    const auto disk = sparse_file();
    const std::string contents = noise(1, bytes);
    Store writer(disk);
    const store::Stored put = writer.put(Kind::chunk, contents);
    CHECK(put.stored_bytes == stored);
    CHECK((writer.get(put.name) == contents));
    CHECK_FALSE(writer.locate(put.name));
    writer.sync();

    const Store reader(disk->after_power_cut(1), kReadOnly);
    CHECK(place_of(reader, put.name).data.size() == extents);
    for (const size_t offset : {size_t{0}, bytes / 3, bytes - bytes / 100, bytes}) {
        CHECK((reader.get(put.name, offset, 20000) == contents.substr(offset, 20000)));
        CHECK((reader.get(put.name, offset, SIZE_MAX) == contents.substr(offset)));
    }
    CHECK(reader.get(put.name, SIZE_MAX, SIZE_MAX).empty());
}

TEST_CASE("bad requests are refused by name", "[store]") {
    const auto disk = sparse_file();
    Store writer(disk);
    const Name absent = Name::of(Kind::chunk, "absent");
    CHECK(error_of([&] { writer.put(Kind::chunk, std::string(512 * kKiB + 1, 0)); }) == EFBIG);
    CHECK(error_of([&] { (void)writer.get(absent); }) == ENOENT);
    CHECK_THROWS_WITH(writer.get(absent), Catch::Contains(absent.hex()));
    CHECK_FALSE(writer.remove(absent));
    CHECK(error_of([] { Store(sparse_file(), {Access::read_write, 3 * kMiB}); }) == EINVAL);

    Store reader(disk->copy(), kReadOnly);
    CHECK(error_of([&] { reader.put(Kind::chunk, "x"); }) == EROFS);
    CHECK(error_of([&] { reader.remove(absent); }) == EROFS);
    CHECK(error_of([&] { reader.sync(); }) == EROFS);
    CHECK(error_of([&] { reader.clean(0); }) == EROFS);
}

TEST_CASE("equal contents are stored once for each kind, and compressed", "[store]") {
    Store store(sparse_file());
    const std::string text = prose(1, 40000);
    CHECK(store.put(Kind::chunk, text).added);
    CHECK_FALSE(store.put(Kind::chunk, text).added);
    store.sync();
    CHECK_FALSE(store.put(Kind::chunk, text).added);
    CHECK(store.put(Kind::manifest, text).added);
    CHECK(store.space().content_bytes == 80000);
    CHECK(store.space().stored_bytes < 21000);
}

TEST_CASE("small objects are packed, and the space figures match the disk", "[store]") {
    const auto disk = sparse_file();
    Store store(disk);
    fill(store, 1, 2000, 1100);
    fill(store, 2, 2000, 100);
    store.sync();
    const store::Space space = store.space();
    CHECK(space.stored_bytes == 2000 * 1100 + 4000 * 256);
    CHECK(space.occupied_bytes == disk->allocated_bytes());
    CHECK(space.occupied_bytes < space.stored_bytes * 103 / 100);
}

TEST_CASE("a commit to open regions is one flush, and a large object one write", "[store]") {
    const auto disk = sparse_file();
    Store store(disk);
    const Contents old = fill(store, 1, 20, 5000);
    fill(store, 2, 1, 512 * kKiB);
    store.sync();
    const Traffic traffic = traffic_of(*disk, [&] {
        fill(store, 3, 100, 5000);
        fill(store, 4, 1, 512 * kKiB);
        for (const auto& [name, contents] : old) {
            store.remove(name);
        }
        store.sync();
        store.sync();
    });
    CHECK(traffic.flushes == 1);
    // The small data, its onodes, the large object with its onode, and the delete log.
    CHECK(traffic.writes == 4);
    CHECK(traffic.bytes_read.count(BlockClass::small_data) == 0);
}

TEST_CASE("a large object is read with its onode, or only in the pieces of a range", "[store]") {
    const auto disk = sparse_file();
    Store store(disk);
    const Name name = fill(store, 1, 1, 512 * kKiB).begin()->first;
    store.sync();
    Traffic traffic = traffic_of(*disk, [&] { (void)store.get(name, 100 * kKiB, 4 * kKiB); });
    CHECK(traffic.bytes_read[BlockClass::large_data] == 16 * kKiB);

    traffic = traffic_of(*disk, [&] { (void)store.get(name); });
    CHECK(traffic.bytes_read == decltype(traffic.bytes_read){{BlockClass::large_data, 516 * kKiB}});
}

TEST_CASE("a removed object's place is reused only after a sync", "[store]") {
    Store store(sparse_file());
    const auto put_and_place = [&](uint64_t seed) {
        const Name name = fill(store, seed, 1, 8 * kKiB).begin()->first;
        store.sync();
        return std::pair(name, place_of(store, name));
    };
    const auto [name, first] = put_and_place(1);
    store.remove(name);
    CHECK(put_and_place(2).second.data != first.data);
    const store::Placement third = put_and_place(3).second;
    CHECK(third.data == first.data);
    CHECK(third.onode == first.onode);
}

TEST_CASE("a large object takes a freed block before a new one", "[store]") {
    Store store(sparse_file(), kSmallRegions);
    const Name old = store.put(Kind::chunk, noise(1, 512 * kKiB)).name;
    fill(store, 2, 6, 512 * kKiB);
    store.sync();
    const DiskRange freed = place_of(store, old).onode;
    store.remove(old);
    store.sync();
    const Name fresh = store.put(Kind::chunk, noise(99, 512 * kKiB)).name;
    store.sync();
    CHECK(place_of(store, fresh).onode == freed);
}

TEST_CASE("giving freed blocks back leaves other regions open for removals", "[store]") {
    const auto disk = device(64 * kMiB);
    Store store(disk, kSmallRegions);
    std::vector<Name> names;  // three to a region
    for (uint64_t seed = 0; seed < 15; ++seed) {
        names.push_back(store.put(Kind::chunk, noise(seed, 512 * kKiB)).name);
        store.sync();
    }
    const auto remove = [&](std::initializer_list<size_t> indexes) {
        return traffic_of(*disk, [&] {
            for (const size_t index : indexes) {
                store.remove(names[index]);
            }
            store.sync();
        });
    };
    CHECK(remove({0, 3}).discards == 2);
    CHECK(remove({1, 4}).discards == 2);
    CHECK(remove({9}).flushes == 1);
}

TEST_CASE("a burst of large objects makes its regions in few flushes", "[store]") {
    const auto disk = device(128 * kMiB);
    Store store(disk, kSmallRegions);
    const auto burst = traffic_of(*disk, [&] {
        for (uint64_t seed = 0; seed < 60; ++seed) {  // three to a region
            store.put(Kind::chunk, noise(seed, 512 * kKiB));
        }
        store.sync();
    });
    CHECK(burst.flushes <= 10);
    store.clean(0);
    CHECK(store.space().regions == 20);
}

TEST_CASE("listing selects by kind and generation, and skips older regions", "[store]") {
    const auto disk = sparse_file();
    Store store(disk, kSmallRegions);
    fill(store, 1, 3000, 50);
    const store::Generation before = store.sync();
    const Name written = store.put(Kind::journal, "written").name;
    store.sync();
    const Name pending = store.put(Kind::manifest, "pending").name;

    CHECK(listed(store, Kind::journal) == std::multiset{written});
    CHECK(listed(store, Kind::chunk).size() == 3000);
    Traffic traffic = traffic_of(*disk, [&] {
        CHECK(listed(store, {}, before) == std::multiset{written, pending});
    });
    CHECK(traffic.bytes_read[BlockClass::onode] <= 512 * 256);

    store.for_each(Kind::chunk, {},
                   [&](const store::ObjectInfo& info) { store.remove(info.name); });
    CHECK(store.space().objects == 2);
}

TEST_CASE("objects on their way to the disk are read, counted, listed and removed", "[store]") {
    const auto disk =
        std::make_shared<SimulatedDisk>(Disk::Shape{256 * kMiB, true, GENERATE(false, true)});
    Store store(disk);
    Contents contents = fill(store, 1, 50, 100 * kKiB);
    CHECK(missing(store, contents).empty());
    CHECK(store.space().content_bytes == 50 * 100 * kKiB);
    CHECK_FALSE(store.put(Kind::chunk, noise(uint64_t{1} << 32U, 100 * kKiB)).added);

    size_t visits = 0;
    store.for_each({}, {}, [&](const store::ObjectInfo& info) {
        if (++visits % 2 == 0) {
            CHECK(store.remove(contents.extract(info.name).key()));
        }
    });
    CHECK(visits == 50);
    store.sync();
    const Store reopened(disk->after_power_cut(1));
    CHECK(missing(reopened, contents).empty());
    CHECK(reopened.space().objects == 25);
}

TEST_CASE("a sparse file gives its space back", "[store]") {
    const auto disk = sparse_file();
    Store store(disk);
    Contents contents = fill(store, 1, 2000, 5000);
    contents.merge(fill(store, 2, 20, 512 * kKiB));
    store.sync();
    REQUIRE(disk->allocated_bytes() > 19 * kMiB);

    SECTION("by itself") {
        fill(store, 3, 1, 5000);
        for (const auto& [name, bytes] : contents) {
            store.remove(name);
        }
        store.sync();
        CHECK(disk->allocated_bytes() < 64 * kKiB);
    }
    SECTION("to the last block, when it is cleaned") {
        for (int count = 0; count < 30; ++count) {
            store.remove(contents.extract(contents.begin()).key());
        }
        store.clean(0);
        CHECK(disk->allocated_bytes() == store.space().occupied_bytes);
        CHECK(missing(store, contents).empty());
    }
}

TEST_CASE("cleaning packs the survivors of sparse regions, and keeps twins apart", "[store]") {
    const auto disk = sparse_file();
    Store store(disk, kSmallRegions);
    Contents contents = fill(store, 1, 4000, 1000, Kind::journal);
    contents.merge(fill(store, 1, 4000, 1000, Kind::journal_twin));
    store.sync();
    while (contents.size() > 800) {
        store.remove(contents.extract(contents.begin()).key());
    }
    CHECK(store.clean(0) == 0);
    const uint64_t before = disk->allocated_bytes();
    CHECK(store.clean(UINT64_MAX) >= 12);
    CHECK(store.space().regions <= 4);
    CHECK(disk->allocated_bytes() < before / 2);
    CHECK(missing(store, contents).empty());
    CHECK(store.clean(UINT64_MAX) == 0);

    std::map<store::RegionId, std::set<Kind>> kinds;
    store.for_each({}, {}, [&](const store::ObjectInfo& info) {
        kinds[place_of(store, info.name).region].insert(info.kind);
    });
    for (const auto& [region, held] : kinds) {
        CHECK(held.size() == 1);
    }
}

TEST_CASE("a full device cleans regions for the other block size", "[store]") {
    Store store(device(9 * kMiB), kSmallRegions);
    Contents contents = fill(store, 1, 2000, 1000);
    store.sync();
    REQUIRE(store.space().regions == 4);
    while (contents.size() > 200) {
        store.remove(contents.extract(contents.begin()).key());
    }
    contents.merge(fill(store, 2, 6, 512 * kKiB));
    store.sync();
    CHECK(missing(store, contents).empty());
}

TEST_CASE("on a full lower nothing is lost, and removals make room", "[store]") {
    const auto disk = sparse_file();
    Store store(disk);
    const Contents old = fill(store, 1, 300, 5000);
    store.sync();
    disk->set_space_limit(disk->allocated_bytes());

    const Contents waiting = fill(store, 2, 100, 5000);
    CHECK(error_of([&] { store.sync(); }) == ENOSPC);
    CHECK(missing(store, waiting).empty());
    CHECK(missing(Store(disk->after_power_cut(1)), old).empty());

    for (const auto& [name, contents] : old) {
        store.remove(name);
    }
    store.sync();
    Store reopened(disk->after_power_cut(1));
    CHECK(missing(reopened, waiting).empty());
    CHECK(reopened.space().objects == waiting.size());
    CHECK(reopened.check().clean());
}

TEST_CASE("threads put, read, remove and clean at once", "[store]") {
    const auto disk = std::make_shared<SimulatedDisk>(Disk::Shape{256 * kMiB, true, true});
    Store store(disk, kSmallRegions);
    const Contents lasting = fill(store, 0, 200, 3000);
    std::atomic<size_t> failures = 0;
    {
        std::vector<std::jthread> threads;
        for (uint64_t thread = 1; thread <= 4; ++thread) {
            threads.emplace_back([&, thread] {
                for (uint64_t round = 0; round < 12; ++round) {
                    const Contents own =
                        fill(store, thread * 100 + round, 60, 4000 * thread * thread);
                    fill(store, 1, 5, 450 * kKiB);
                    if (round % 3 == 0) {
                        store.sync();
                    }
                    failures += missing(store, own).size() + missing(store, lasting).size();
                    for (const auto& [name, contents] : own) {
                        failures += store.remove(name) ? 0 : 1;
                    }
                    if (round % 4 == thread) {
                        store.clean(UINT64_MAX);
                    }
                }
            });
        }
    }
    CHECK(failures == 0);
    CHECK(store.space().objects == lasting.size() + 5);
    CHECK(store.check().clean());
}

}  // namespace qufs::test
