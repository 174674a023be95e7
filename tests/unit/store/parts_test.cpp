// SPDX-License-Identifier: GPL-2.0-only
// The store's small parts, and the simulated disk that the other tests rely on.
#include <catch2/catch.hpp>

#include "store/block_map.hpp"
#include "store/lookup_table.hpp"
#include "store/volume.hpp"
#include "support.hpp"

namespace qufs::test {

TEST_CASE("the checksum is CRC32C", "[store]") {
    const std::string_view digits = "123456789";
    CHECK(crc32c(digits) == 0xe3069283);
    CHECK(crc32c(digits.substr(4), crc32c(digits.substr(0, 4))) == 0xe3069283);
}

TEST_CASE("the lookup table agrees with a set, in crowded shards", "[store]") {
    std::mt19937_64 random(1);
    store::LookupTable table;
    std::map<uint32_t, std::set<uint16_t>> model;
    size_t disagreements = 0;
    for (int step = 0; step < 60000; ++step) {
        // 500 tags in one shard, spread over its whole range.
        const uint32_t tag = static_cast<uint32_t>(random() % 500) * (33554 << 8U) + 7;
        const auto slot = static_cast<uint16_t>(random() % 3);
        if (random() % 2 == 0) {
            model[tag].erase(slot);
            table.erase(tag, {{}, slot});
        } else if (model[tag].insert(slot).second) {
            table.insert(tag, {{}, slot});
        }
        std::multiset<uint16_t> found;
        for (const store::OnodeId& id : table.find(tag)) {
            found.insert(id.slot);
        }
        disagreements += std::ranges::equal(found, model[tag]) ? 0 : 1;
    }
    CHECK(disagreements == 0);
}

TEST_CASE("the extent summary predicts what allocation does", "[store]") {
    // Free extents of 1, 5, 3 and 2 blocks.
    using namespace std::string_view_literals;
    store::BlockMap map(14, "\0\1\0\0\0\0\0\1\0\0\0\2"sv);
    CHECK(map.fragments(5) == 1);
    CHECK(map.fragments(6) == 2);
    CHECK(map.fragments(11) == 4);
    CHECK_FALSE(map.fragments(12));
    CHECK(map.take(3).first == 8);
    const store::BlockRun longest = map.take(7);
    CHECK(longest.first == 2);
    CHECK(longest.count == 5);
    CHECK(map.fragments(3) == 2);

    map.drop_user({11, 1});
    CHECK(map.stale_blocks() == 0);
    map.drop_user({11, 1});
    CHECK(map.stale_blocks() == 1);
    CHECK(map.fragments(3) == 1);
}

TEST_CASE("a transfer outside its area of its region is refused", "[store]") {
    const bool large = GENERATE(false, true);
    const uint32_t region_bytes = GENERATE(2 * kMiB, 256 * kMiB);
    const store::Layout layout(store::RegionId{3}, {large, false}, region_bytes);
    CHECK(layout.data.offset + layout.data.bytes <= layout.whole.offset + layout.whole.bytes);

    const std::map<BlockClass, DiskRange> areas{
        {BlockClass::region_head, layout.head},
        {BlockClass::delete_log, layout.log},
        {BlockClass::region_summary, layout.summary},
        {BlockClass::onode, large ? DiskRange{layout.onode_offset(1), 4 * kKiB} : layout.onodes},
        {large ? BlockClass::large_data : BlockClass::small_data,
         large ? DiskRange{layout.onode_offset(layout.slots - 1), 516 * kKiB} : layout.data}};
    const auto verdict = [&](BlockClass block_class, DiskRange range) {
        return error_of([&] { layout.check(block_class, range); });
    };
    for (const auto& [block_class, area] : areas) {
        CAPTURE(name_of(block_class));
        CHECK(verdict(block_class, area) == 0);
        CHECK(verdict(block_class, {area.offset - 1, 2}) == EIO);
        CHECK(verdict(block_class, {area.offset, area.bytes + 1}) == EIO);
        CHECK(verdict(block_class, {area.offset, UINT64_MAX}) == EIO);
        CHECK(verdict(block_class, {area.offset + region_bytes, 1}) == EIO);
        CHECK(verdict(BlockClass::superblock, area) == EIO);
    }
    store::WriteBatch batch;
    CHECK(error_of([&] { batch.copy(layout, BlockClass::onode, layout.head.offset, "x"); }) == EIO);
}

TEST_CASE("an onode that points outside its region is not valid", "[store]") {
    const store::Layout layout(store::RegionId{0}, {}, 2 * kMiB);
    store::Onode onode;
    onode.content_bytes = onode.encoded_bytes = 1000;
    onode.extent_count = 1;
    const auto last = static_cast<uint32_t>(layout.data.bytes - 1000);
    onode.set_item(0, store::Extent{last, 1000});
    CHECK(layout.admits(onode));
    onode.set_item(0, store::Extent{last + 1, 1000});
    CHECK_FALSE(layout.admits(onode));
    onode.set_item(0, store::Extent{0, 1001});
    CHECK_FALSE(layout.admits(onode));
}

TEST_CASE("the simulated disk drops, reorders and tears only what was not flushed", "[store]") {
    SimulatedDisk disk;
    const auto write = [&](uint64_t offset, char letter) {
        const std::string bytes(1024, letter);
        const DiskWrite request{BlockClass::small_data, offset, bytes};
        disk.write({&request, 1});
    };
    write(0, 'a');
    write(1024, 'a');
    disk.flush();
    write(1024, 'b');
    write(1024, 'c');
    const auto sectors = [&](uint64_t seed) {
        std::string bytes(2048, 0);
        const DiskRead request{BlockClass::small_data, 0, bytes};
        disk.after_power_cut(seed)->read({&request, 1});
        return std::string{bytes[0], bytes[512], bytes[1024], bytes[1536]};
    };
    std::set<std::string> outcomes;
    for (uint64_t seed = 0; seed < 2000; ++seed) {
        outcomes.insert(sectors(seed));
    }
    CHECK(outcomes == std::set<std::string>{"aaaa", "aaab", "aaac", "aaba", "aabb", "aabc", "aaca",
                                            "aacb", "aacc"});
    CHECK(sectors(5) == sectors(5));
}

}  // namespace qufs::test
