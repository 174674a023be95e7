// SPDX-License-Identifier: GPL-2.0-only
#include <linux/blktrace_api.h>
#include <sys/sysmacros.h>

#include <catch2/catch.hpp>

#include "cli/trace/traffic.hpp"
#include "io/error.hpp"

namespace qufs::cli {
namespace {

sectors::Placement partition() {
    return {{"sda1", makedev(8, 1), 1000}, {"sda", makedev(8, 0), 9000}, 2000};
}

std::string event(uint32_t sequence, uint32_t action, uint64_t sector,
                  const std::string& data = "") {
    blk_io_trace header{};
    header.magic = BLK_IO_TRACE_MAGIC | BLK_IO_TRACE_VERSION;
    header.sequence = sequence;
    header.time = 100 - sequence;
    header.sector = sector;
    header.bytes = 4096;
    header.action = action;
    header.device = 8 << 20;
    header.pdu_len = static_cast<uint16_t>(data.size());
    return std::string(reinterpret_cast<const char*>(&header), sizeof(header)) + data;
}

std::vector<uint64_t> sectors_in(TraceReader& reader) {
    std::vector<uint64_t> sectors;
    for (const Transfer& transfer : reader.take_transfers()) {
        sectors.push_back(transfer.sector);
    }
    return sectors;
}

sectors::Owner owner(uint64_t inode, uint64_t first, uint64_t end) {
    return {.sectors = {first, end}, .inode = backref::File{inode}, .paths = {}};
}

}  // namespace

TEST_CASE("a trace yields the partition's transfers by time, however it is cut up") {
    const std::string trace =
        event(0, BLK_TN_PROCESS, 2000, "cat") + event(1, BLK_TA_QUEUE, 2008) +
        event(2, BLK_TA_ISSUE, 2008) + std::string(500, '\0') + event(3, BLK_TA_QUEUE, 1996) +
        event(4, BLK_TA_QUEUE, 2996) + event(5, BLK_TA_QUEUE | BLK_TC_ACT(BLK_TC_DISCARD), 2100) +
        event(8, BLK_TA_QUEUE, 2992) + event(9, BLK_TA_QUEUE, 2500).substr(0, 20);
    const size_t piece = GENERATE(1, 50, 1000);
    TraceReader reader(partition());
    for (size_t done = 0; done < trace.size(); done += piece) {
        reader.add(std::string_view(trace).substr(done, piece), "it");
    }
    reader.end_input();
    CHECK(sectors_in(reader) == std::vector<uint64_t>{992, 8});
    CHECK(reader.lost() == 3);
}

TEST_CASE("a trace with no queue events is read by its issue events") {
    TraceReader reader(partition());
    reader.add(event(1, BLK_TA_ISSUE, 2016) + event(2, BLK_TA_COMPLETE, 2016), "it");
    CHECK(sectors_in(reader) == std::vector<uint64_t>{16});
}

TEST_CASE("each sector of a transfer counts once, for its first owner or for none") {
    const std::vector owners{owner(1, 0, 16), owner(2, 8, 24), owner(1, 32, 40), owner(3, 90, 99)};
    const std::vector<Transfer> transfers{{1, 0, 4, false}, {2, 4, 36, false}, {3, 16, 2, true}};
    CHECK(touched_by(transfers) == std::vector<sectors::Sectors>{{0, 40}});

    const std::vector<Traffic> traffic = share_out(transfers, owners);
    REQUIRE(traffic.size() == 3);
    CHECK(traffic[0].owner->inode == backref::File{1});
    CHECK(traffic[0].read.bytes == 24 * 512);
    CHECK(traffic[0].read.transfers == 2);
    CHECK(traffic[0].read.sequential == 1);
    CHECK(traffic[1].owner->inode == backref::File{2});
    CHECK(traffic[1].read.bytes == 8 * 512);
    CHECK(traffic[1].written.bytes == 2 * 512);
    CHECK(traffic[2].owner == nullptr);
    CHECK(traffic[2].read.bytes == 8 * 512);
}

}  // namespace qufs::cli
