// SPDX-License-Identifier: GPL-2.0-only
// Freeing what a deleted snapshot held. The catalog, the store, the index and the free logs are
// real files; the lower and the module are simulated.
#include <fmt/format.h>

#include <random>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "counting_disk.hpp"
#include "gauges.hpp"
#include "io/file.hpp"
#include "simulation/simulated_machine.hpp"
#include "support/process.hpp"
#include "work_directory.hpp"

namespace qufs::bench {
namespace {

using history::History;
using test::Path;

const unsigned rounds = test::setting("QUFS_BENCH_ROUNDS", 3);
constexpr int64_t month_ns = int64_t{30} * 86'400 * 1'000'000'000;

constexpr size_t large_files = 256;
constexpr size_t large_bytes = 4 * mib;
constexpr size_t overwrite_bytes = 4 * kib;
constexpr size_t overwrites = large_files * large_bytes / (24 * kib);  // one for each chunk

constexpr size_t few_files = 20'000;
constexpr size_t files_per_directory = 1000;

// What one deletion cost, from the call until nothing is left to free.
struct Cost {
    // Metadata blocks written.
    double catalog = 0;
    double store = 0;
    double index = 0;
    double logs = 0;
    double metadata = 0;  // all four

    double data = 0;  // blocks written: the catalog's copy in the store, and what cleaning moves
    double holes = 0;
    double punching_ms = 0;
    double consistency_points = 0;
    double freed_kib = 0;
    double versions = 0;  // that went
    double wall_ms = 0;
    double cpu_ms = 0;
    double longest_step_ms = 0;
    double memory_kib = 0;  // resident at the peak, over that before History started
};

constexpr history::Settings batched{.budget_bytes = uint64_t{16} << 30U};
constexpr history::Settings unbatched{.budget_bytes = batched.budget_bytes, .batches = false};
constexpr history::Settings all_at_once{
    .budget_bytes = batched.budget_bytes, .step_entries = size_t{1} << 30U, .batches = false};

// A History over the state in a directory.
struct Daemon {
    Daemon(test::SimulatedMachine& machine, const Path& directory,
           const history::Settings& settings)
        : state(open_at(AT_FDCWD, directory, O_RDONLY | O_DIRECTORY)) {
        history::Parts parts = machine.parts_in_files(state.get());
        store = count(parts.disk);
        index = count(parts.ledgers.index);
        drops = count(parts.ledgers.drops);
        frees = count(parts.ledgers.frees);
        parts.guard_file = [this, guard = parts.guard_file](std::shared_ptr<Disk> disk) {
            if (disk->name().starts_with("catalog")) {
                catalog.push_back(count(disk));
            }
            return guard(std::move(disk));
        };
        history = std::make_unique<History>(std::move(parts), Access::read_write, settings,
                                            machine.hooks(), machine.log);
    }

    // Puts a counter in the disk's place.
    static std::shared_ptr<CountingDisk> count(std::shared_ptr<Disk>& disk) {
        auto counter = std::make_shared<CountingDisk>(disk);
        disk = counter;
        return counter;
    }

    Fd state;
    std::shared_ptr<CountingDisk> store;
    std::shared_ptr<CountingDisk> index;
    std::shared_ptr<CountingDisk> drops;
    std::shared_ptr<CountingDisk> frees;
    std::vector<std::shared_ptr<CountingDisk>> catalog;  // SQLite's two files
    std::unique_ptr<History> history;
};

// A history that is made once. Each deletion is from a new copy of it.
class Original {
  public:
    Original() : daemon_(std::in_place, machine_, directory_.path(), batched) {
        machine_.module.mount(daemon_->history->next_position());
    }

    void mkdir(const std::string& path) { machine_.module.mkdir(path); }
    void save(const std::string& path, std::string_view bytes) {
        machine_.module.save(path, bytes);
        keep_up(bytes.size());
    }
    void overwrite(const std::string& path, uint64_t offset, std::string_view bytes) {
        machine_.module.write(path, offset, bytes);
        keep_up(bytes.size());
    }

    // Removes the directory, after making a snapshot of the same name.
    void retire(const std::string& name) {
        daemon_->history->create_snapshot(name);
        machine_.module.remove_all("/" + name);
        daemon_->history->sync();
    }

    // After a month, only the snapshots hold anything that is not current.
    void finish() {
        machine_.lower->advance(month_ns);
        daemon_->history->sync();
        test::drain(*daemon_->history);
        daemon_.reset();
    }

    Cost delete_snapshot(const std::string& name, const history::Settings& settings) {
        const WorkDirectory copy;
        test::shell(
            R"(cp -a -- "$ORIGINAL"/. . && sync -- *)",
            {.directory = copy.path(), .environment = {"ORIGINAL=" + directory_.path().native()}});
        Cost cost;
        const double resting = peak_mebibytes_of([] {});
        const double peak = peak_mebibytes_of(
            [&] { cost = measure(Daemon(machine_, copy.path(), settings), name); });
        cost.memory_kib = (peak - resting) * kib;
        if (!machine_.messages.empty()) {
            throw Error(EIO, machine_.messages.front());
        }
        return cost;
    }

  private:
    void keep_up(size_t bytes) {
        unsynced_bytes_ += bytes + 4 * kib;
        if (unsynced_bytes_ >= 16 * mib) {
            daemon_->history->sync();
            unsynced_bytes_ = 0;
        }
    }

    static Cost measure(const Daemon& daemon, const std::string& name) {
        History& history = *daemon.history;
        // The first pass after a start looks at every old version again.
        history.sync();
        test::drain(history);
        const auto counters = [&] {
            const history::Status status = history.status();
            Cost so_far;
            for (const auto& file : daemon.catalog) {
                so_far.catalog += file->blocks_written();
            }
            so_far.data = daemon.store->data_blocks_written();
            so_far.store = daemon.store->blocks_written() - so_far.data;
            so_far.index = daemon.index->blocks_written();
            so_far.logs = daemon.drops->blocks_written() + daemon.frees->blocks_written();
            so_far.holes = daemon.store->discards();
            so_far.punching_ms = daemon.store->discard_ns() / 1e6;
            so_far.consistency_points = status.consistency_point;
            so_far.freed_kib = -static_cast<double>(status.store_bytes) / kib;
            so_far.versions = -static_cast<double>(status.versions);
            return so_far;
        };
        const Cost before = counters();
        double wall_ms = 0;
        double longest_ms = 0;
        const auto step = [&](const Call& call) {
            const double time_ms = nanoseconds_of(CLOCK_MONOTONIC, call) / 1e6;
            wall_ms += time_ms;
            longest_ms = std::max(longest_ms, time_ms);
        };
        const double cpu_us = cpu_microseconds_of([&] {
            step([&] { history.delete_snapshot(name); });
            for (bool more = true; more;) {
                step([&] { more = history.reclaim(); });
            }
        });
        expect("the pending bytes after", name, history.status().pending_bytes, 0);

        Cost cost = counters();
        for (const auto counter :
             {&Cost::catalog, &Cost::data, &Cost::store, &Cost::index, &Cost::logs, &Cost::holes,
              &Cost::punching_ms, &Cost::consistency_points, &Cost::freed_kib, &Cost::versions}) {
            cost.*counter -= before.*counter;
        }
        if (cost.catalog == 0) {
            throw Error(EIO, "SQLite's writes were not counted");
        }
        cost.metadata = cost.catalog + cost.store + cost.index + cost.logs;
        cost.wall_ms = wall_ms;
        cost.cpu_ms = cpu_us / 1000;
        cost.longest_step_ms = longest_ms;
        return cost;
    }

    test::SimulatedMachine machine_;
    WorkDirectory directory_;
    std::optional<Daemon> daemon_;
    size_t unsynced_bytes_ = 0;
};

// Every other file is in the snapshot "gone" alone.
void make_large_files(Original& original, bool aged) {
    const auto path_of = [](size_t file) {
        return fmt::format("/{}/file{}", file % 2 == 0 ? "gone" : "kept", file);
    };
    original.mkdir("/gone");
    original.mkdir("/kept");
    std::mt19937_64 random(1);
    for (size_t file = 0; file < large_files; ++file) {
        original.save(path_of(file), noise(random(), large_bytes));
    }
    for (size_t count = 0; aged && count < overwrites; ++count) {
        const size_t file = random() % large_files;
        const size_t block = random() % (large_bytes / overwrite_bytes);
        original.overwrite(path_of(file), block * overwrite_bytes,
                           noise(random(), overwrite_bytes));
    }
    original.retire("gone");
    original.finish();
}

void make_small_files(Original& original, size_t count) {
    const std::string name = std::to_string(count);
    original.mkdir("/" + name);
    for (size_t file = 0; file < count; ++file) {
        const std::string directory = fmt::format("/{}/{}", name, file / files_per_directory);
        if (file % files_per_directory == 0) {
            original.mkdir(directory);
        }
        original.save(fmt::format("{}/file{}", directory, file), noise(count + file, 256));
    }
    original.retire(name);
}

using Costs = std::vector<std::vector<Cost>>;  // by column and round

Row row_of(const char* name, const Costs& costs, double Cost::*figure) {
    Row row{name, std::vector<Samples>(costs.size())};
    for (size_t column = 0; column < costs.size(); ++column) {
        for (const Cost& cost : costs[column]) {
            row.cells[column].push_back(cost.*figure);
        }
    }
    return row;
}

Table details_of(const std::vector<std::string>& columns, const Costs& costs) {
    return {"In detail",
            "as named",
            columns,
            {row_of("metadata blocks: catalog", costs, &Cost::catalog),
             row_of("metadata blocks: store", costs, &Cost::store),
             row_of("metadata blocks: back references", costs, &Cost::index),
             row_of("metadata blocks: free logs", costs, &Cost::logs),
             row_of("blocks of objects written", costs, &Cost::data),
             row_of("holes punched", costs, &Cost::holes),
             row_of("milliseconds in punching them", costs, &Cost::punching_ms),
             row_of("CPs", costs, &Cost::consistency_points),
             row_of("longest step, milliseconds", costs, &Cost::longest_step_ms),
             row_of("KiB freed", costs, &Cost::freed_kib)},
            false};
}

}  // namespace

Report free_aged_store() {
    enum Column : size_t { fresh_inline, fresh_batched, aged_inline, aged_batched, aged_at_once };
    const std::vector<std::string> columns{"unaged, inline", "unaged, batched", "aged, inline",
                                           "aged, batched", "aged, inline in one CP"};
    const std::array settings{unbatched, batched, unbatched, batched, all_at_once};
    Original fresh;
    make_large_files(fresh, false);
    Original aged;
    make_large_files(aged, true);

    Costs costs(columns.size());
    for (unsigned round = 0; round < rounds; ++round) {
        for (size_t turn = 0; turn < columns.size(); ++turn) {
            const size_t column = (round + turn) % columns.size();
            Original& original = column < aged_inline ? fresh : aged;
            costs[column].push_back(original.delete_snapshot("gone", settings.at(column)));
            if (costs[column].back().freed_kib * kib < 0.9 * large_files * large_bytes / 2) {
                throw Error(EIO, fmt::format("{}: only {} KiB were freed", columns[column],
                                             costs[column].back().freed_kib));
            }
        }
    }

    Row blocks = row_of("metadata blocks written", costs, &Cost::metadata);
    blocks.targets = {{"0.35 of inline", blocks.ratio(aged_batched, aged_inline), 0.35}};
    Row wall = row_of("milliseconds", costs, &Cost::wall_ms);
    // 1.6 times as fast is 0.625 of the time.
    wall.targets = {{"0.625 of inline", wall.ratio(aged_batched, aged_inline), 1 / 1.6},
                    {"1.06 of unaged", wall.ratio(aged_batched, fresh_batched), 1.06}};
    return {{"Freeing 512 MiB of a store of 1 GiB",
             "as named",
             columns,
             {blocks, wall, row_of("milliseconds of CPU", costs, &Cost::cpu_ms),
              row_of("KiB of memory", costs, &Cost::memory_kib)},
             false},
            details_of(columns, costs)};
}

// Memory is compared within one history, since it also depends on the store's size. Time is not,
// since a deletion also looks at what the other snapshot holds.
Report scale_backlog() {
    enum Column : size_t { few_alone, few, many };
    const std::vector<std::string> columns{"20,000 files", "20,000 of 220,000",
                                           "200,000 of 220,000"};
    Original small;
    make_small_files(small, few_files);
    small.finish();
    Original large;
    make_small_files(large, few_files);
    make_small_files(large, 10 * few_files);
    large.finish();

    Costs costs(columns.size());
    for (unsigned round = 0; round < rounds; ++round) {
        for (const Column column : {few_alone, few, many}) {
            const size_t files = column == many ? 10 * few_files : few_files;
            const std::string name = std::to_string(files);
            costs[column].push_back(
                (column == few_alone ? small : large).delete_snapshot(name, batched));
            expect("the versions freed with", name, costs[column].back().versions, files);
        }
    }

    Row memory = row_of("KiB of memory", costs, &Cost::memory_kib);
    memory.targets = {{"1x of the second", memory.ratio(many, few), 1}};
    Row wall = row_of("milliseconds", costs, &Cost::wall_ms);
    wall.targets = {{"12x of the first", wall.ratio(many, few_alone), 12}};
    return {{"Freeing a snapshot",
             "as named",
             columns,
             {memory, wall, row_of("milliseconds of CPU", costs, &Cost::cpu_ms),
              row_of("metadata blocks written", costs, &Cost::metadata)}},
            details_of(columns, costs)};
}

}  // namespace qufs::bench
