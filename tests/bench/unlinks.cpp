// SPDX-License-Identifier: GPL-2.0-only
// What deferred unlinks save: the caller's time for one large file, and the disk's for many small.
#include <fmt/format.h>
#include <sys/mman.h>

#include <algorithm>
#include <random>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "gauges.hpp"
#include "io/error.hpp"
#include "stack.hpp"
#include "trace.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr size_t large_mib = 1024;

constexpr size_t directories = 120;
constexpr size_t files_per_directory = 100;
constexpr size_t unlinks_per_fsync = 20;
constexpr size_t appends_min = 600;
constexpr std::chrono::seconds drain_patience{300};

void make_durable(const std::string& path) {
    expect("fsync", path, ::fsync(open_file(path, O_RDONLY).get()), 0);
}

void expect_cached(const std::string& path, size_t bytes) {
    void* mapping =
        ::mmap(nullptr, bytes, PROT_READ, MAP_SHARED, open_file(path, O_RDONLY).get(), 0);
    if (mapping == MAP_FAILED) {
        throw_errno("map " + path);
    }
    std::vector<unsigned char> pages(bytes / (4 * kib));
    const int result = ::mincore(mapping, bytes, pages.data());
    ::munmap(mapping, bytes);
    expect("mincore of", path, result, 0);
    expect("the uncached pages of", path, std::ranges::count(pages, 0), 0);
}

// The file is from before the mount, written and synced.
double count_unlink(const Freer& freer, const std::string& options) {
    const Disk disk(real_disk(), freer.lower);
    Block(mib).create(disk.tree() / "small");
    Block(mib).create(disk.tree() / "large", large_mib);
    ::sync();
    const FreerStack top(disk, freer, options);
    const std::string path = top / "large";
    unlink_file(top / "small");
    stat_file(path, large_mib * mib);
    expect_cached(disk.tree() / "large", large_mib * mib);
    const double cost = nanoseconds_of(CLOCK_THREAD_CPUTIME_ID, [&] { unlink_file(path); });
    stat_absent(disk.tree() / "large");
    return cost;
}

struct Files {
    const char* name;
    size_t bytes;
    const char* ext4_feature;
};

// What deferring saves is the bitmaps, and the smallest files all have their blocks in one.
constexpr std::array workloads{Files{"4 KiB", 4 * kib, ""}, Files{"128 KiB", 128 * kib, ""},
                               Files{"128 KiB, orphan_file", 128 * kib, "orphan_file"}};

// Returns the names, in the order in which they are to go.
std::vector<std::string> make_small_files(const Path& tree, size_t bytes) {
    std::vector<std::string> names;
    Block block(4 * kib);
    for (const std::string& directory : numbered("directory", directories)) {
        std::filesystem::create_directory(tree / directory);
        for (const std::string& name : numbered(directory + "/file", files_per_directory)) {
            const Path path = tree / names.emplace_back(name);
            const Fd file = open_file(path, O_WRONLY | O_CREAT);
            expect("fallocate", path, ::fallocate(file.get(), 0, 0, static_cast<off_t>(bytes)), 0);
            block.write(file, path, 0, 0);
        }
    }
    std::ranges::shuffle(names, std::mt19937_64(1));
    return names;
}

struct Traffic {
    double blocks = 0;
    double unlinking_ms = 0;
    size_t appends = 0;
};

// Until every inode is free, at the daemon's own pace, and all is synced. After the last unlink a
// writer makes at least so many durable appends, and if it makes any, goes on until that end.
Traffic trace_one(const Freer& freer, const Files& files, size_t appends) {
    const Disk disk(real_disk(), freer.lower, files.ext4_feature);
    const std::vector<std::string> names = make_small_files(disk.tree(), files.bytes);
    const FreerStack top(disk, freer, "history=off");
    const std::string log_path = top / "log";
    const Fd log = open_file(log_path, O_WRONLY | O_CREAT);
    const auto inodes = [&] {
        const struct statvfs space = disk.space();
        return space.f_files - space.f_ffree;
    };
    const auto is_drained = [&, goal = inodes() - names.size()] { return inodes() <= goal; };
    ::sync();

    Traffic traffic;
    Trace trace(real_disk());
    trace.span([&] {
        traffic.unlinking_ms =
            nanoseconds_of(CLOCK_MONOTONIC,
                           [&] {
                               for (size_t index = 0; index < names.size(); ++index) {
                                   const Path path = top / names[index];
                                   unlink_file(path);
                                   if ((index + 1) % unlinks_per_fsync == 0) {
                                       make_durable(path.parent_path());
                                   }
                               }
                           }) /
            1e6;
        const Clock::time_point deadline = Clock::now() + drain_patience;
        Block block(4 * kib);
        // The bare file systems have nothing to wait for but sync.
        while (traffic.appends < appends || (top.mount() != nullptr && !is_drained())) {
            if (Clock::now() > deadline) {
                throw Error(ETIMEDOUT, fmt::format("{}: the files were not freed", freer.name));
            }
            if (appends == 0) {
                ::usleep(10'000);
            } else {
                block.write(log, log_path, traffic.appends++, 0);
                expect("fsync", log_path, ::fsync(log.get()), 0);
            }
        }
        ::sync();
    });
    traffic.blocks = trace.finish().front().written / sectors_per_block;
    return traffic;
}

}  // namespace

Report count_large_unlink() {
    Table table{"Unlinking a cached 1 GiB file", "the caller's instructions", freer_names()};
    table.ratios = false;
    table.columns.emplace_back("batched, history=on");
    Row row{"unlink", {}};
    for (const Freer& freer : freers) {
        row.cells.push_back({count_unlink(freer, "history=off")});
    }
    row.cells.push_back({count_unlink(freers[batched_freer], "history=on")});
    row.targets = {{"1% of ext4", 100 * row.ratio(batched_freer, 0), 1},
                   {"1% with history", 100 * row.ratio(freers.size(), 0), 1}};
    table.rows.push_back(row);
    return {table};
}

// Inline, qufs writes just what ext4 does, so only the first workload has every peer.
Report trace_unlinks() {
    Report report;
    for (const Files& files : workloads) {
        const std::vector<Freer> peers = &files == workloads.data()
                                             ? std::vector(freers.begin(), freers.end())
                                             : std::vector{freers.front(), freers[batched_freer]};
        const size_t batched = peers.size() - 1;
        const std::vector<Samples> cells(peers.size());
        Table table{
            fmt::format("12,000 random unlinks: {}", files.name), "4 KiB blocks written", {}};
        std::ranges::transform(peers, std::back_inserter(table.columns), &Freer::name);
        Row times{"the caller's milliseconds", cells};
        for (const bool busy : {false, true}) {
            // The batched drain goes first, and its peers then make as many appends as it has
            // lasted.
            Row row{"", cells};
            size_t appends = busy ? appends_min : 0;
            for (size_t column = peers.size(); column-- > 0;) {
                const Traffic traffic = trace_one(peers[column], files, appends);
                if (column == batched) {
                    appends = traffic.appends;
                }
                expect("the appends on", peers[column].name, traffic.appends, appends);
                row.cells[column].push_back(traffic.blocks);
                times.cells[column].push_back(traffic.unlinking_ms);
            }
            row.name = busy ? fmt::format("then {} appends with fsync", appends) : "then quiet";
            row.targets.push_back(
                {busy ? "1x of ext4" : "0.8x of ext4", row.ratio(batched, 0), busy ? 1 : 0.8});
            table.rows.push_back(row);
        }
        table.rows.push_back(times);
        report.push_back(table);
    }
    return report;
}

}  // namespace qufs::bench
