// SPDX-License-Identifier: GPL-2.0-only
// Damage stays within its region, is reported, and never comes back as data.
#include <catch2/catch.hpp>

#include "io/error.hpp"
#include "store/superblock.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

// Several regions of each block size, from which some objects were removed.
struct Populated {
    std::shared_ptr<SimulatedDisk> closed = sparse_file();
    std::shared_ptr<SimulatedDisk> crashed;
    Contents contents;
    std::map<Name, store::Placement> places;

    Populated() {
        Store store(closed, kSmallRegions);
        contents = fill(store, 1, 900, 1500);
        contents.merge(fill(store, 2, 300, 100));
        store.sync();
        for (int count = 0; count < 50; ++count) {
            store.remove(contents.extract(contents.begin()).key());
        }
        contents.merge(fill(store, 3, 5, 400 * kKiB));
        store.sync();
        crashed = closed->after_power_cut(1);
        for (const auto& [name, bytes] : contents) {
            places[name] = place_of(store, name);
        }
    }

    [[nodiscard]] Name one_of(size_t bytes) const {
        return std::ranges::find(contents, bytes,
                                 [](const auto& pair) { return pair.second.size(); })
            ->first;
    }

    [[nodiscard]] std::set<Name> objects_in(store::RegionId region) const {
        std::set<Name> names;
        for (const auto& [name, place] : places) {
            if (place.region == region) {
                names.insert(name);
            }
        }
        return names;
    }

    [[nodiscard]] store::Layout layout_of(const Name& name) const {
        return {places.at(name).region, {contents.at(name).size() > 384 * kKiB, false}, 2 * kMiB};
    }
};

const Populated& populated() {
    static const Populated instance;
    return instance;
}

// Repairs, and expects a sound store that lacks only these objects and can take them again.
void expect_repair(const std::shared_ptr<SimulatedDisk>& disk, const std::set<Name>& lost) {
    const Contents& contents = populated().contents;
    {
        Store store(disk);
        CHECK_FALSE(store.check().clean());
    }
    Store store(disk);
    CHECK(store.check().clean());
    CHECK((missing(store, contents) == lost));
    for (const Name& name : lost) {
        store.put(Kind::chunk, contents.at(name));
    }
    CHECK(store.check().objects == contents.size());
}

void fail_reads(SimulatedDisk& disk, DiskRange bad) {
    disk.set_hook([bad](const SimulatedDisk::Operation& operation) {
        if (operation.verb == Verb::read && operation.range.offset < bad.offset + bad.bytes &&
            bad.offset < operation.range.offset + operation.range.bytes) {
            throw Error(EIO, "bad sector");
        }
    });
}

}  // namespace

TEST_CASE("a destroyed region loses only its own objects", "[store]") {
    const Populated& base = populated();
    const auto disk = (GENERATE(true, false) ? base.closed : base.crashed)->copy();
    const store::Placement& place = base.places.at(base.one_of(GENERATE(1500, 400 * kKiB)));
    if (GENERATE(true, false)) {
        disk->zero(place.region_range);
    } else {
        disk->scramble(place.region_range, 1);
    }
    const std::set<Name> victims = base.objects_in(place.region);
    REQUIRE(victims.size() < base.contents.size() / 2);

    Store reader(disk, kReadOnly);
    CHECK((missing(reader, base.contents) == victims));
    const store::CheckReport report = reader.check();
    REQUIRE(report.regions.size() == 1);
    CHECK(report.regions[0].region == place.region);
    CHECK(report.objects == base.contents.size() - victims.size());
    expect_repair(disk, victims);
}

TEST_CASE("a region's head, log and summary can all be rebuilt", "[store]") {
    const Populated& base = populated();
    const auto disk = base.closed->copy();
    const store::Layout layout = base.layout_of(base.one_of(GENERATE(1500, 400 * kKiB)));
    const std::array areas{layout.head, layout.log, layout.summary, layout.front()};
    disk->scramble(areas.at(GENERATE(range(0, 4))), 1);
    CHECK(missing(Store(disk, kReadOnly), base.contents).empty());
    expect_repair(disk, {});
}

TEST_CASE("the superblocks can be rebuilt", "[store]") {
    const Populated& base = populated();
    const auto disk = (GENERATE(true, false) ? base.closed : base.crashed)->copy();
    const store::Generation before = Store(disk->copy()).sync();
    disk->scramble(GENERATE(DiskRange{0, 4096}, DiskRange{512 * kKiB, 4096}, DiskRange{0, kMiB}),
                   1);
    CHECK(Store(disk, kReadOnly).check().superblock_damaged);
    CHECK(Store(disk->copy()).sync() >= before);
    expect_repair(disk, {});
}

TEST_CASE("rotten data is an error, is named by a check, and heals when put again", "[store]") {
    const Populated& base = populated();
    const auto disk = base.closed->copy();
    const Name name = base.one_of(GENERATE(1500, 400 * kKiB));
    disk->flip_bit(base.places.at(name).data.at(0), 1);

    Store store(disk->copy());
    CHECK(error_of([&] { (void)store.get(name); }) == EIO);
    CHECK(store.put(Kind::chunk, base.contents.at(name)).added);
    store.sync();
    CHECK(missing(store, base.contents).empty());
    CHECK(store.check().regions.at(0).lost.empty());
    CHECK(store.space().objects == base.contents.size());

    CHECK(Store(disk, kReadOnly).check().regions.at(0).lost == std::vector{name});
    expect_repair(disk, {name});
}

TEST_CASE("a rotten or misplaced onode costs one object", "[store]") {
    const Populated& base = populated();
    const auto disk = base.closed->copy();
    const Name name = base.one_of(GENERATE(100, 1500, 400 * kKiB));
    const DiskRange onode = base.places.at(name).onode;
    if (GENERATE(true, false)) {
        disk->flip_bit(onode, 1);
    } else {
        std::string other(onode.bytes, 0);
        const DiskRead read{BlockClass::onode, base.places.rbegin()->second.onode.offset, other};
        REQUIRE(read.offset != onode.offset);
        disk->read({&read, 1});
        const DiskWrite write{BlockClass::onode, onode.offset, other};
        disk->write({&write, 1});
    }
    Store reader(disk, kReadOnly);
    CHECK(error_of([&] { (void)reader.get(name); }) == EIO);
    CHECK(reader.check().regions.at(0).lost_unnamed == 1);
    expect_repair(disk, {name});
}

TEST_CASE("no flipped bit in any metadata gives wrong bytes or costs two objects", "[store]") {
    const Populated& base = populated();
    std::mt19937_64 random(1);
    for (int trial = 0; trial < 60; ++trial) {
        CAPTURE(trial);
        const auto disk = (trial % 2 == 0 ? base.closed : base.crashed)->copy();
        const auto& [name, place] = *std::next(base.places.begin(), random() % base.places.size());
        const store::Layout layout = base.layout_of(name);
        const std::array<DiskRange, 5> areas{{{0, 128},
                                              {layout.head.offset, 128},
                                              {layout.log.offset, 256},
                                              {layout.summary.offset, 1024},
                                              place.onode}};
        disk->flip_bit(areas.at(trial % areas.size()), random());
        CHECK(missing(Store(disk), base.contents).size() == (trial % 5 == 4 ? 1 : 0));
    }
}

TEST_CASE("read errors that pass cost nothing", "[store]") {
    const Populated& base = populated();
    const auto disk = (GENERATE(true, false) ? base.closed : base.crashed)->copy();
    const store::Placement& place = base.places.at(base.one_of(1500));
    fail_reads(*disk, place.region_range);
    {
        Store store(disk);
        CHECK((missing(store, base.contents) == base.objects_in(place.region)));
        fill(store, 9, 1500, 1500);
        store.clean(UINT64_MAX);
    }
    disk->set_hook({});
    Store store(disk);
    CHECK(missing(store, base.contents).empty());

    // The region is still set aside, and removals from it hold all the same.
    store.remove(base.one_of(1500));
    store.sync();
    CHECK_FALSE(Store(disk->after_power_cut(1)).contains(base.one_of(1500)));
}

TEST_CASE("an unreadable block of onodes costs only those", "[store]") {
    const Populated& base = populated();
    const auto disk = base.crashed->copy();
    fail_reads(*disk, base.places.at(base.one_of(1500)).onode);
    const size_t lost = missing(Store(disk), base.contents).size();
    CHECK(lost >= 1);
    CHECK(lost <= 16);
}

TEST_CASE("data that a recovery cannot read is not taken for a write cut short", "[store]") {
    const Populated& base = populated();
    const auto disk = base.crashed->copy();
    // It is of the last generation.
    const Name name = base.one_of(400 * kKiB);
    fail_reads(*disk, base.places.at(name).data.at(0));
    {
        const Store store(disk);
        CHECK((missing(store, base.contents) == std::set{name}));
        CHECK(store.space().damaged_regions == 1);
    }
    disk->set_hook({});
    Store store(disk);
    CHECK(missing(store, base.contents).empty());
    CHECK(store.check().regions.at(0).lost.empty());
    CHECK(store.space().damaged_regions == 0);
}

TEST_CASE("a removal from a damaged region spares what is only out of reach", "[store]") {
    const Populated& base = populated();
    const auto disk = base.crashed->copy();
    const store::Placement& place = base.places.at(base.one_of(1500));
    fail_reads(*disk, place.onode);
    Name removed;
    {
        Store store(disk);
        const std::set<Name> hidden = missing(store, base.contents);
        CHECK(listed(store).size() == base.contents.size() - hidden.size());
        const std::set<Name> neighbours = base.objects_in(place.region);
        removed = *std::ranges::find_if(neighbours,
                                        [&](const Name& name) { return !hidden.contains(name); });
        store.remove(removed);
        store.sync();
    }
    disk->set_hook({});
    CHECK((missing(Store(disk), base.contents) == std::set{removed}));
}

TEST_CASE("of two copies, the one in a damaged region is dropped", "[store]") {
    const auto disk = sparse_file();
    std::optional<Store> store(std::in_place, disk, kSmallRegions);
    const Contents contents = fill(*store, 1, 5, 1000);
    store->sync();
    const store::Placement first = place_of(*store, contents.begin()->first);
    store.reset();

    fail_reads(*disk, first.region_range);
    store.emplace(disk);
    fill(*store, 1, 5, 1000);
    store->sync();
    const Store recovered(disk->after_power_cut(1));
    CHECK(recovered.space().objects == 5);
    CHECK(place_of(recovered, contents.begin()->first).region != first.region);
}

TEST_CASE("unreadable onodes fail a listing, and cleaning goes round them", "[store]") {
    const auto disk = sparse_file();
    Store store(disk, kSmallRegions);
    Contents contents = fill(store, 1, 2000, 1000);
    store.sync();
    while (contents.size() > 200) {
        store.remove(contents.extract(contents.begin()).key());
    }
    store.clean(0);
    fail_reads(*disk, place_of(store, contents.begin()->first).onode);
    CHECK(error_of([&] { (void)listed(store); }) == EIO);
    CHECK(store.clean(UINT64_MAX) >= 2);
    disk->set_hook({});
    CHECK(missing(store, contents).empty());
}

TEST_CASE("a batch that fails behind the caller is reported, and can still be read", "[store]") {
    const int code = GENERATE(EIO, ENOSPC);
    const auto disk =
        std::make_shared<SimulatedDisk>(Disk::Shape{256 * kMiB, true, GENERATE(false, true)});
    disk->set_hook([code](const SimulatedDisk::Operation& operation) {
        if (operation.verb == Verb::write && operation.block_class == BlockClass::large_data) {
            throw Error(code, "refused");
        }
    });
    Store store(disk);
    const Contents contents = fill(store, 1, 10, 512 * kKiB);
    CHECK(store.space().objects == 10);
    CHECK(error_of([&] { fill(store, 2, 5, 512 * kKiB); }) == code);
    CHECK(error_of([&] { store.sync(); }) == code);
    CHECK(missing(store, contents).empty());
    CHECK(store.space().objects == 14);

    disk->set_hook({});
    if (code == ENOSPC) {
        store.sync();
        CHECK(missing(Store(disk->after_power_cut(1)), contents).empty());
    }
}

TEST_CASE("a superblock that a power cut tore is not damage", "[store]") {
    const auto disk = sparse_file();
    Store store(disk, kSmallRegions);
    // With 512 of these to a region, the map outgrows the superblock's first sector.
    for (uint32_t count = 0; count < 390 * 512; ++count) {
        store.put(Kind::chunk, std::to_string(count));
    }
    store.clean(0);
    std::vector<std::shared_ptr<SimulatedDisk>> survivors;
    disk->set_hook([&](const SimulatedDisk::Operation& operation) {
        const bool first = operation.verb == Verb::flush && survivors.empty();
        for (uint64_t seed = 0; first && seed < 100; ++seed) {
            survivors.push_back(disk->after_power_cut(seed));
        }
    });
    store.remove(Name::of(Kind::chunk, std::to_string(389 * 512)));
    store.sync();
    disk->set_hook({});

    size_t torn = 0;
    for (const auto& survivor : survivors) {
        store::Volume volume(survivor, Access::read_only);
        store::Superblock superblock(volume, kReadOnly);
        torn += superblock.was_whole() ? 0 : 1;
        CHECK_FALSE(superblock.check());
    }
    CHECK(torn > 0);
}

TEST_CASE("after a failed write or flush the store only reads", "[store]") {
    const auto disk = populated().closed->copy();
    Store store(disk);
    const Verb failing = GENERATE(Verb::write, Verb::flush);
    disk->set_hook([failing](const SimulatedDisk::Operation& operation) {
        if (operation.verb == failing) {
            // A flush that fails for space has lost the writes all the same.
            throw Error(failing == Verb::flush ? ENOSPC : EIO, "the cable fell out");
        }
    });
    store.put(Kind::chunk, "new");
    CHECK(error_of([&] { store.sync(); }) == EIO);
    disk->set_hook({});
    CHECK_THROWS_WITH(store.sync(), Catch::Contains("the cable fell out"));
    CHECK(error_of([&] { store.put(Kind::chunk, "more"); }) == EIO);
    CHECK(missing(store, populated().contents).empty());
}

TEST_CASE("a power cut during a repair loses nothing more", "[store]") {
    const Populated& base = populated();
    const auto disk = base.closed->copy();
    const Name name = base.one_of(1500);
    disk->scramble(base.layout_of(name).front(), 1);
    disk->flip_bit(base.places.at(name).onode, 1);
    std::vector<std::shared_ptr<SimulatedDisk>> survivors;
    disk->set_hook([&](const SimulatedDisk::Operation& operation) {
        for (int cut = 0; cut < 3 && operation.verb == Verb::flush; ++cut) {
            survivors.push_back(disk->after_power_cut(survivors.size()));
        }
    });
    Store(disk).check();
    REQUIRE(survivors.size() >= 12);
    for (const auto& survivor : survivors) {
        Store store(survivor);
        CHECK((missing(store, base.contents) == std::set{name}));
        CHECK(store.space().objects == base.contents.size() - 1);
    }
}

}  // namespace qufs::test
