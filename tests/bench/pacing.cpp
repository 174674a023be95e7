// SPDX-License-Identifier: GPL-2.0-only
// The latency of a program that calls fsync, while a tree and its snapshots are freed.
#include <fmt/format.h>

#include <csignal>
#include <nlohmann/json.hpp>
#include <thread>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "gauges.hpp"
#include "io/error.hpp"
#include "stack.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr size_t directories = 50;
constexpr size_t files_per_directory = 100;
constexpr size_t file_bytes = 8 * kib;
constexpr size_t snapshots = 15;
constexpr size_t edits_per_snapshot = 100;

constexpr auto undisturbed_time = 8s;
constexpr auto poll_time = 2s;
constexpr auto drain_patience = 180s;

// Of fsync, in microseconds.
struct Latency {
    double p99 = 0;
    double p999 = 0;
    double most = 0;
};

// fio overwrites 4 KiB and calls fsync, as fast as it can, for just as long as the call takes.
Latency latency_during(const Path& file, const Call& call) {
    const Path output = test::scratch_directory() / "fio.json";
    const fs::file_time_type before = fs::last_write_time(file);
    test::Process fio({"fio", "--name=fsync", "--thread", "--filename=" + file.native(),
                       "--rw=randwrite", "--bs=4k", "--ioengine=psync", "--fsync=1", "--time_based",
                       "--runtime=1h", "--output-format=json", "--output=" + output.native()});
    if (!test::eventually([&] { return fs::last_write_time(file) != before; })) {
        throw Error(ETIMEDOUT, "fio did not start");
    }
    call();
    checked(::kill(fio.pid(), SIGINT), "stop fio");
    fio.wait();
    const std::string text = test::read_file(output);
    const auto job = nlohmann::json::parse(text.substr(text.find('{'))).at("jobs").at(0);
    expect("the error of", "fio", job.at("error"), 0);
    const nlohmann::json& times = job.at("sync").at("lat_ns");
    return {times.at("percentile").at("99.000000").get<double>() / 1000,
            times.at("percentile").at("99.900000").get<double>() / 1000,
            times.at("max").get<double>() / 1000};
}

// Returns the names of the snapshots, of which a bare file system has none.
test::Command populate(const FreerStack& top) {
    std::vector<Path> files;
    uint64_t seed = 0;
    for (const std::string& directory : numbered(top / "tree/directory", directories)) {
        fs::create_directories(directory);
        for (const std::string& path : numbered(directory + "/file", files_per_directory)) {
            test::write_file(files.emplace_back(path), noise(++seed, file_bytes));
        }
    }
    test::Command names;
    for (size_t snapshot = 0; snapshot < snapshots && top.mount() != nullptr; ++snapshot) {
        for (size_t edit = 0; edit < edits_per_snapshot; ++edit) {
            test::write_file(files.at(edit * files.size() / edits_per_snapshot + snapshot),
                             noise(++seed, file_bytes));
        }
        top.mount()->qufs(
            {"snapshot", "create", ".", names.emplace_back(fmt::format("s{}", snapshot))});
    }
    return names;
}

// Waits, and then asks. The undisturbed runs do that too, since asking has a cost.
bool is_drained_soon(const FreerStack& top) {
    std::this_thread::sleep_for(poll_time);
    if (top.mount() == nullptr) {
        return true;
    }
    const auto usage = nlohmann::json::parse(top.mount()->qufs({"status", "--json"})).at("usage");
    return usage.at("pace").is_null() && usage.at("pending_bytes") == 0 &&
           usage.at("snapshot_bytes") == 0;
}

struct Run {
    Latency before;
    Latency during;
    Latency after;
    double seconds = 0;
    double freed_kib = 0;
    bool is_drained = true;
};

Run run_on(const Freer& freer) {
    const Disk disk(real_disk(), freer.lower);
    const FreerStack top(disk, freer, "history=on");
    const test::Mount* mount = top.mount();
    const test::Command names = populate(top);
    // No snapshot has this file, so that fio's own work is the same with them and without.
    const Path file = top / "fio";
    Block(mib).create(file);
    const auto settle = [&] {
        if (mount != nullptr) {
            mount->qufs({"reclaim"});
        }
        ::sync();
    };
    const auto rest = [&] {
        for (const auto end = Clock::now() + undisturbed_time; Clock::now() < end;) {
            is_drained_soon(top);
        }
    };
    if (mount != nullptr) {
        // Or the versions would outlast their snapshots by a day.
        mount->qufs({"config", ".", "set", "history-keep-all", "1s"});
    }
    settle();

    Run run;
    run.before = latency_during(file, rest);
    settle();
    const double free_blocks = disk.space().f_bfree;
    run.during = latency_during(file, [&] {
        const Clock::time_point start = Clock::now();
        fs::remove_all(top / "tree");
        if (mount != nullptr) {
            test::Command deletion{"snapshot", "delete", "."};
            deletion.insert(deletion.end(), names.begin(), names.end());
            mount->qufs(deletion);
            do {
                run.is_drained = is_drained_soon(top);
            } while (!run.is_drained && Clock::now() < start + drain_patience);
        }
        run.seconds = std::chrono::duration<double>(Clock::now() - start).count();
    });
    ::sync();
    const struct statvfs space = disk.space();
    run.freed_kib = (space.f_bfree - free_blocks) * space.f_frsize / kib;
    settle();
    run.after = latency_during(file, rest);
    return run;
}

}  // namespace

Report time_fsync_while_freeing() {
    Table table{"fsync while 5,000 files and 15 snapshots are freed",
                "microseconds, or as named",
                {"p99 before", "p99 after", "p99 during", "p99.9 before", "p99.9 during",
                 "most before", "most during", "seconds", "KiB freed"}};
    table.ratios = false;
    for (size_t index = 0; index < freers.size(); ++index) {
        const Run run = run_on(freers.at(index));
        Row row{freers.at(index).name, {}};
        for (const double figure :
             {run.before.p99, run.after.p99, run.during.p99, run.before.p999, run.during.p999,
              run.before.most, run.during.most, run.seconds, run.freed_kib}) {
            row.cells.push_back({figure});
        }
        if (index == batched_freer) {
            row.targets = {{"1.25x of the lesser p99",
                            run.during.p99 / std::min(run.before.p99, run.after.p99), 1.25},
                           {"0 backlogs left after 180 s", run.is_drained ? 0.0 : 1.0, 0}};
        }
        table.rows.push_back(row);
    }
    return {table};
}

}  // namespace qufs::bench
