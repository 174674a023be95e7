// SPDX-License-Identifier: GPL-2.0-only
// The blocks that reach a disk, by blktrace. Each step starts with cold caches and ends with sync.
#include <linux/fs.h>
#include <sys/ioctl.h>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "stack.hpp"
#include "trace.hpp"

namespace qufs::bench {
namespace {

constexpr size_t small_files = 500;
constexpr size_t listed_names = 2000;
constexpr size_t large_mib = 32;

struct Step {
    const char* title;
    void (*run)(const Path& top);
};

std::vector<std::string> small_paths(const Path& directory) {
    return numbered(directory / "file", small_files);
}

void populate(const Path& tree) {
    for (const char* directory : {"old", "new", "many", "mixed", "mixed/subdirectory"}) {
        std::filesystem::create_directory(tree / directory);
    }
    Block block(4 * kib);
    for (const std::string& path : small_paths(tree / "old")) {
        block.create(path);
    }
    for (const char* prefix : {"many/file", "mixed/file"}) {
        for (const std::string& path : numbered(tree / prefix, listed_names)) {
            open_file(path, O_WRONLY | O_CREAT);
        }
    }
    Block(mib).create(tree / "large", large_mib);
}

void read_small_files(const Path& top) {
    Block block(4 * kib);
    for (const std::string& path : small_paths(top / "old")) {
        block.read_back(path);
    }
}

void list_and_stat(const Path& top) {
    list_directory(top / "many", listed_names);
    for (const std::string& path : numbered(top / "many/file", listed_names)) {
        stat_file(path, 0);
    }
}

void create_small_files(const Path& top) {
    Block block(4 * kib);
    for (const std::string& path : small_paths(top / "new")) {
        block.create(path);
    }
}

void overwrite_and_sync(const Path& top) {
    const std::string path = top / "large";
    const Fd file = open_file(path, O_WRONLY);
    Block block(4 * kib);
    for (size_t index = 0; index < 100; ++index) {
        block.write(file, path, index * 64, 0);
        expect("fdatasync", path, ::fdatasync(file.get()), 0);
    }
}

void unlink_small_files(const Path& top) {
    for (const std::string& path : small_paths(top / "old")) {
        unlink_file(path);
    }
}

constexpr auto steps = std::to_array<Step>({
    {"read 500 files of 4 KiB", read_small_files},
    {"read 32 MiB", [](const Path& top) { Block(mib).read_back(top / "large", large_mib); }},
    {"list and stat 2,000 names", list_and_stat},
    {"stat 1 of 2,000 names", [](const Path& top) { stat_file(top / "many/file000700", 0); }},
    {"stat an absent name among 2,000", [](const Path& top) { stat_absent(top / "many/absent"); }},
    {"the same, one a subdirectory", [](const Path& top) { stat_absent(top / "mixed/absent"); }},
    {"create 1 name among 2,000", [](const Path& top) { Block(4 * kib).create(top / "many/new"); }},
    {"create 500 files of 4 KiB", create_small_files},
    {"write 32 MiB", [](const Path& top) { Block(mib).create(top / "new/large", large_mib); }},
    {"overwrite 4 KiB and fdatasync, 100 times", overwrite_and_sync},
    {"unlink 500 files", unlink_small_files},
});

// drop_caches alone spares the blocks that the journal or a CPU's list of recent buffers holds, and
// which those are differs from run to run. A freeze empties the one, and BLKFLSBUF the other.
void make_cold(const Disk& disk) {
    const Fd root = open_file(disk.root(), O_RDONLY);
    checked(::ioctl(root.get(), FIFREEZE, 0), "freeze the disk");
    checked(::ioctl(root.get(), FITHAW, 0), "thaw the disk");
    test::drop_caches();
    forget_names();
    checked(::ioctl(open_file(real_disk(), O_RDONLY).get(), BLKFLSBUF, 0), "flush the disk");
}

void run_steps(Trace& trace, Layer layer) {
    const Disk disk(real_disk());
    populate(disk.tree());
    // Every disk gets every layer's private files, so that new inodes land in the same places.
    for (const Layer other : {overlayfs, qufs}) {
        const Stack once(disk, other);
    }
    const Stack top(disk, layer);
    for (const Step& step : steps) {
        make_cold(disk);
        trace.span([&] {
            step.run(top.path());
            ::sync();
        });
    }
}

}  // namespace

Report trace_blocks() {
    Trace trace(real_disk());
    for (const Layer layer : all_layers) {
        run_steps(trace, layer);
    }
    const std::vector<Sectors> spans = trace.finish();

    const auto tabulate = [&](const char* unit, long Sectors::*direction) {
        Table table{"Cold disk traffic", unit, layer_names(), {}, false};
        for (size_t step = 0; step < steps.size(); ++step) {
            Row row{steps.at(step).title, {}};
            for (const Layer layer : all_layers) {
                const Sectors& span = spans.at(layer * steps.size() + step);
                row.cells.push_back({span.*direction / sectors_per_block});
            }
            row.targets.push_back({"0 more than ext4", row.value(qufs) - row.value(ext4), 0});
            table.rows.push_back(row);
        }
        return table;
    };
    return {tabulate("4 KiB blocks read", &Sectors::read),
            tabulate("4 KiB blocks written", &Sectors::written)};
}

}  // namespace qufs::bench
