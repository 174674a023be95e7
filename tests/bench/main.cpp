// SPDX-License-Identifier: GPL-2.0-only
// qufs-bench: runs one benchmark. scripts/bench.sh drives it.
#include <fmt/format.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "benchmarks.hpp"
#include "io/error.hpp"
#include "io/text.hpp"
#include "support/files.hpp"

namespace qufs::bench {
namespace {

struct Benchmark {
    std::string_view name;
    // A guest: "icount", or a number of CPUs. Or no guest: "host", or "host-root".
    std::string_view machine;
    Report (*run)();
};

constexpr auto benchmarks = std::to_array<Benchmark>({
    {"operations", "icount", count_operations},
    {"wall", "2", time_operations},
    {"qufiles", "icount", count_warm_qufiles},
    {"upcalls", "icount", count_upcalls},
    {"grep", "icount", count_grep},
    {"images", "icount", count_images},
    {"blocks", "1", trace_blocks},
    {"cache", "1", weigh_page_cache},
    {"names", "icount", scale_names},
    {"rules", "icount", scale_rules},
    {"callers", "icount", weigh_callers},
    {"objects", "host-root", time_objects},
    {"reads", "icount", count_history_reads},
    {"untar", "icount", count_untar},
    {"postmark", "icount", count_postmark},
    {"compile", "icount", count_compile},
    {"space", "1", weigh_versions},
    {"versions", "host", scale_versions},
    {"backrefs", "host", time_back_references},
    {"snapshots", "icount", scale_snapshots},
    {"frees", "host", free_aged_store},
    {"backlog", "host", scale_backlog},
    {"unlink-large", "icount", count_large_unlink},
    {"unlink-many", "1", trace_unlinks},
    {"pacing", "2", time_fsync_while_freeing},
    {"sealed-reads", "icount", count_sealed_reads},
    {"sealed-cache", "1", weigh_sealed_cache},
    {"sealed-work", "icount", count_protected_work},
    {"sealing", "host", time_sealing},
});

void run(const std::string& name, const test::Path& json) {
    const auto* benchmark = std::ranges::find(benchmarks, name, &Benchmark::name);
    if (benchmark == benchmarks.end()) {
        throw Error(EINVAL, "there is no benchmark " + quote(name));
    }
    if (!benchmark->machine.starts_with("host") &&
        !std::filesystem::exists("/run/harness/control")) {
        throw Error(EPERM, "this formats disks, and so runs only in a guest of scripts/vm");
    }
    if (benchmark->machine == "host-root" && ::geteuid() != 0) {
        throw Error(EPERM, "the benchmark " + quote(name) + " must be run as root");
    }
    utsname system{};
    checked(::uname(&system), "uname");
    const Report report = benchmark->run();
    for (const Table& table : report) {
        fmt::print("{}", to_markdown(table, system.release));
    }
    test::write_file(json, to_json(report, name, system.release));
}

}  // namespace
}  // namespace qufs::bench

int main(int argc, char** argv) try {
    if (argc == 2 && std::string_view(argv[1]) == "--list") {
        for (const auto& benchmark : qufs::bench::benchmarks) {
            fmt::print("{} {}\n", benchmark.name, benchmark.machine);
        }
    } else if (argc == 3) {
        qufs::bench::run(argv[1], argv[2]);
    } else {
        std::fputs("Usage: qufs-bench --list | qufs-bench NAME JSON_FILE\n", stderr);
        return 2;
    }
    return EXIT_SUCCESS;
} catch (const std::exception& error) {
    std::fprintf(stderr, "qufs-bench: %s\n", error.what());
    return EXIT_FAILURE;
}
