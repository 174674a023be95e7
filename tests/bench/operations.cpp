// SPDX-License-Identifier: GPL-2.0-only
// Everyday operations on plain files, warm, through each layer.
#include <fmt/format.h>
#include <sys/vfs.h>

#include <list>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "stack.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr size_t data_size = 1 * mib;
constexpr size_t listed_names = 1000;
constexpr size_t small_files = 400;
constexpr size_t large_size = 32 * mib;
constexpr std::array transfer_sizes{4 * kib, 128 * kib};

// Workers read the same files and change the same directory, so that they contend for locks.
// Each writes to files of its own.
std::string read_path(size_t size) {
    return fmt::format("a/b/c/read{}", size / kib);
}

std::string write_path(size_t size, unsigned worker) {
    return fmt::format("a/b/c/write{}-{}", size / kib, worker);
}

void populate(const Path& tree, unsigned workers) {
    const test::ActingAs owner(test::trusted_user);
    for (const char* directory : {"a/b/c/list", "a/b/new"}) {
        std::filesystem::create_directories(tree / directory);
    }
    Block(4 * kib).create(tree / "a/b/c/file");
    for (const size_t size : transfer_sizes) {
        Block block(size);
        block.create(tree / read_path(size), data_size / size);
        for (unsigned worker = 0; worker < workers; ++worker) {
            block.create(tree / write_path(size, worker), data_size / size);
        }
    }
    for (const std::string& name : numbered("a/b/c/list/", listed_names)) {
        open_file(tree / name, O_WRONLY | O_CREAT);
    }
    ::sync();
}

void look_up(Trial& trial) {
    const std::string path = "a/b/c/file";
    Block block(4 * kib);
    trial.repeat("stat", [&](size_t) { stat_file(path, 4 * kib); });
    trial.repeat("open, read 4 KiB, close", [&](size_t) { block.read_back(path); });
}

void read_blocks(Trial& trial, size_t size) {
    const std::string path = read_path(size);
    const size_t last = data_size / size - 1;
    const Fd file = open_file(path, O_RDONLY);
    Block block(size);
    block.read_back(path, last + 1);
    trial.repeat(fmt::format("read {} KiB", size / kib),
                 [&](size_t call) { block.read(file, path, call & last, (call & last) + 1); });
}

void overwrite_blocks(Trial& trial, size_t size, const Path& lower) {
    const std::string path = write_path(size, trial.worker());
    const size_t last = data_size / size - 1;
    const Fd file = open_file(path, O_WRONLY);
    Block block(size);
    for (size_t index = 0; index <= last; ++index) {
        block.write(file, path, index, 0);
    }
    const size_t calls =
        trial.repeat(fmt::format("overwrite {} KiB", size / kib),
                     [&](size_t call) { block.write(file, path, call & last, call + 1); });
    block.read(open_file(lower / path, O_RDONLY), path, (calls - 1) & last, calls);
}

enum class Freeing { at_once, later };

long free_inodes(const Path& lower) {
    struct statfs status {};
    checked(::statfs(lower.c_str(), &status), "statfs " + lower.native());
    return static_cast<long>(status.f_ffree);
}

// A layer that holds on to the files leaves the costly part for later, so only one may.
void unlink_files(Trial& trial, const std::string& name, const std::vector<std::string>& paths,
                  const Path& lower, Freeing freeing) {
    ::sync();
    const long before = free_inodes(lower);
    trial.each(name, paths.size(), [&](size_t index) { unlink_file(paths[index]); });
    stat_absent(lower / paths.back());
    if (trial.alone() && freeing == Freeing::at_once) {
        expect("the count of inodes freed by", name, free_inodes(lower) - before, paths.size());
    }
}

void run_operations(Trial& trial, const Path& lower, Freeing freeing) {
    look_up(trial);
    for (const size_t size : transfer_sizes) {
        read_blocks(trial, size);
    }
    for (const size_t size : transfer_sizes) {
        overwrite_blocks(trial, size, lower);
    }

    const auto small =
        numbered(fmt::format("a/b/new/{}-{}-", trial.worker(), trial.round()), small_files);
    Block block(4 * kib);
    trial.each("create and write 4 KiB", small.size(),
               [&](size_t index) { block.create(small[index]); });
    for (const std::string& path : small) {
        block.read_back(lower / path);
    }

    const std::string listed = "a/b/c/list";
    trial.repeat("list 1,000 names", [&](size_t) { list_directory(listed, listed_names); });
    unlink_files(trial, "unlink 4 KiB", small, lower, freeing);

    // Written to the lower, which is quicker, and leaves every layer the same pages to free.
    const std::string large = fmt::format("a/b/new/large{}-{}", trial.worker(), trial.round());
    Block(mib).create(lower / large, large_size / mib);
    stat_file(large, large_size);
    unlink_files(trial, "unlink 32 MiB", {large}, lower, freeing);
}

// On its own, so that its daemon's work is not charged to a peer.
std::vector<Row> measure_default_mount(const Schedule& schedule) {
    const Disk disk(new_ram_disk());
    populate(disk.tree(), schedule.workers);
    const test::Mount mount(disk.tree(), test::scratch_directory(), "");
    return measure(
        schedule,
        {{.directory = mount.path(),
          .workload = [&](Trial& trial) { run_operations(trial, disk.tree(), Freeing::later); },
          .prepare = [&] { mount.qufs({"reclaim"}); }}});
}

Table compare_layers(Table table, const Schedule& schedule) {
    std::list<RamStack> stacks;
    std::vector<Subject> subjects;
    for (const Layer layer : all_layers) {
        const RamStack& stack = stacks.emplace_back(layer);
        populate(stack.disk.tree(), schedule.workers);
        subjects.push_back({stack.top.path(), [&](Trial& trial) {
                                run_operations(trial, stack.disk.tree(), Freeing::at_once);
                            }});
    }
    table.rows = measure(schedule, subjects);
    table.columns = layer_names();
    table.columns.insert(table.columns.end() - 1, table.columns.back() + ", history=off");
    const std::vector<Row> rows = measure_default_mount(schedule);
    for (size_t index = 0; index < rows.size(); ++index) {
        table.rows.at(index).cells.push_back(rows[index].cells.front());
    }
    return table;
}

}  // namespace

Report count_operations() {
    Table table =
        compare_layers({"Plain files", "instructions per operation", {}}, by_instructions);
    for (Row& row : table.rows) {
        row.targets.push_back({"1.00x overlayfs", row.ratio(qufs, overlayfs), 1.00});
        row.targets.push_back({"1.10x ext4", row.ratio(qufs, ext4), 1.10, true});
        if (row.name.ends_with("128 KiB")) {
            row.targets.push_back({"1.02x ext4", row.ratio(qufs, ext4), 1.02});
        }
    }
    return {table};
}

Report time_operations() {
    Table table = compare_layers(
        {"Plain files, two workers on two CPUs", "nanoseconds per operation", {}}, by_wall_time);
    for (Row& row : table.rows) {
        row.targets.push_back({"1.00x overlayfs", row.ratio(qufs, overlayfs), 1.00, true});
    }
    return {table};
}

}  // namespace qufs::bench
