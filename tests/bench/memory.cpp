// SPDX-License-Identifier: GPL-2.0-only
// Memory: the page cache under a large read, and the kernel's heap under many callers.
#include <fmt/format.h>

#include <future>
#include <thread>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "io/text.hpp"
#include "samples.hpp"

namespace qufs::bench {
namespace {

constexpr size_t large_mib = 1024;
constexpr std::array caller_totals{1000U, 5000U, 10000U};
constexpr uid_t first_caller = 100000;

// The number after "NAME:" in a file such as /proc/meminfo.
double field_of(const Path& file, const std::string& name) {
    const std::string text = "\n" + test::read_file(file);
    const size_t position = text.find("\n" + name + ":");
    if (position == std::string::npos) {
        throw Error(ENODATA, file.native() + " has no " + name);
    }
    return std::stod(text.substr(position + name.size() + 2));
}

double page_cache_mib() {
    return (field_of("/proc/meminfo", "Cached") + field_of("/proc/meminfo", "Buffers")) / kib;
}

// Allocated, with a stamp in each MiB. Unwritten extents fill the page cache like any others.
void make_large_file(const std::string& path) {
    const Fd file = open_file(path, O_WRONLY | O_CREAT);
    expect("fallocate", path, ::fallocate(file.get(), 0, 0, large_mib * mib), 0);
    Block block(4 * kib);
    for (size_t index = 0; index < large_mib; ++index) {
        block.write(file, path, index * (mib / (4 * kib)), index + 1);
    }
}

// Live slab objects and vmalloc, of the whole kernel. Slab caches are merged, so the module's share
// can only be told by difference. Shrinking empties the per-CPU slabs, which would count as full.
double kernel_heap_kib() {
    std::this_thread::sleep_for(std::chrono::seconds(2));  // for frees that wait on RCU
    for (const auto& cache : std::filesystem::directory_iterator("/sys/kernel/slab")) {
        if (!cache.is_symlink()) {
            test::write_file(cache.path() / "shrink", "1");
        }
    }
    const std::string table = test::read_file("/proc/slabinfo");
    double bytes = 0;
    for (const std::string_view line : split(table, "\n")) {
        const std::vector<std::string_view> fields = split(line, " ");
        bytes += static_cast<double>(parse_number<long>(fields.at(1)).value_or(0) *
                                     parse_number<long>(fields.at(3)).value_or(0));
    }
    return bytes / kib + field_of("/proc/meminfo", "VmallocUsed");
}

// A thread with a user id of its own, which reads the file and exits.
void call_once(const Path& file, uid_t number) {
    const test::User stranger{"stranger", first_caller + number, first_caller + number, {}};
    std::async(std::launch::async, [&] {
        const test::ActingAs caller(stranger);
        expect_bytes(file, redacted);
    }).get();
}

}  // namespace

Report weigh_page_cache() {
    const Disk disk(real_disk());
    make_large_file(disk.tree() / "large");
    Block block(mib);
    Row row{"read 1 GiB", {}};
    for (const Layer layer : all_layers) {
        const Stack top(disk, layer);
        test::drop_caches();
        const double before = page_cache_mib();
        block.read_back(top / "large", large_mib);
        row.cells.push_back({page_cache_mib() - before});
    }
    row.targets.push_back({"1.01x ext4", row.ratio(qufs, ext4), 1.01});
    return {{"Page cache growth", "MiB", layer_names(), {row}}};
}

Report weigh_sealed_cache() {
    const Disk disk(real_disk());
    make_large_file(disk.tree() / "large");
    const test::Mount mount(disk.tree(), test::scratch_directory(), "history=off");
    Block block(mib);
    Row row{"read 1 GiB", {}};
    for (const bool protects : {false, true}) {
        if (protects) {
            mount.qufs({"rule", "add", ".", "*", "protect"});
            mount.qufs({"sync", "."});
            expect("the seals of", "large", test::list_names(disk.tree() / ".qufs/seals").size(),
                   1);
        }
        test::drop_caches();
        const double before = page_cache_mib();
        block.read_back(mount / "large", large_mib);
        row.cells.push_back({page_cache_mib() - before});
    }
    row.targets.push_back({"1.01x unprotected", row.ratio(1, 0), 1.01});
    return {{"Page cache growth", "MiB", {"unprotected", "sealed"}, {row}}};
}

Report weigh_callers() {
    const Disk disk(new_ram_disk());
    test::write_file(disk.tree() / "app.env", secret);
    const Stack top(disk, qufs);
    add_rule(top, ".", "*.env", Content::stored);
    const Path daemon = fmt::format("/proc/{}/status", top.mount().daemon_pid());

    // The first caller and the first weighing leave things behind that are not the module's.
    call_once(top / "app.env", 0);
    kernel_heap_kib();
    forget_names();
    const double heap_at_rest = kernel_heap_kib();

    Table table{"Short-lived callers, each a new user who reads a quFile",
                "counts and KiB",
                {"cached answers", "kernel heap growth, KiB", "qufsd's anonymous memory, KiB"},
                {},
                false};
    const auto weigh = [&](const std::string& name) -> Row& {
        const double growth = kernel_heap_kib() - heap_at_rest;
        const auto answers = static_cast<double>(top.mount().cached_answers());
        return table.rows.emplace_back(
            Row{name, {{answers}, {growth}, {field_of(daemon, "RssAnon")}}});
    };
    unsigned callers = 0;
    for (const unsigned total : caller_totals) {
        while (callers < total) {
            call_once(top / "app.env", ++callers);
        }
        weigh(fmt::format("after {},000 callers", total / 1000));
    }
    // The heap is weighed to about 100 KiB. A kept answer would take hundreds of bytes a caller.
    const Row& first = table.rows.front();
    Row& last = table.rows.back();
    last.targets = {{"no more answers", last.value(0) - first.value(0), 0},
                    {"32 bytes a caller",
                     (last.value(1) - first.value(1)) * kib / (callers - caller_totals[0]), 32}};

    forget_names();
    Row& reclaimed = weigh("after reclaim");
    reclaimed.targets = {{"no more answers", reclaimed.value(0), 0},
                         {"32 bytes a caller", reclaimed.value(1) * kib / callers, 32}};
    return {table};
}

}  // namespace qufs::bench
