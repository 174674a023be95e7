// SPDX-License-Identifier: GPL-2.0-only
// The back-reference index beside RocksDB and SQLite, by the clock. All three take each CP in turn,
// so they meet the same host, and must give the same answer to every query.
#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "backref_peers.hpp"
#include "benchmarks.hpp"
#include "counting_disk.hpp"
#include "io/file.hpp"
#include "support/files.hpp"
#include "work_directory.hpp"

namespace qufs::bench {
namespace {

using backref::Blocks;
using backref::Record;

constexpr size_t operations_per_cp = 32'000;
constexpr uint64_t period_cps = 100;  // between compactions
constexpr uint64_t block_bytes = 4096;
constexpr size_t systems = 3;
constexpr unsigned query_rounds = 5;

using Figures = std::array<double, systems>;

double nanoseconds_of(const std::function<void()>& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return static_cast<double>((std::chrono::steady_clock::now() - start).count());
}

// Totals from one compaction to the next.
struct Period {
    Figures update_ns{};
    Figures compaction_ns{};
    double operations = 0;
    double lasting = 0;  // operations that outlive their CP, by which the paper divides
    double reads = 0;
    double pages = 0;
    double compaction_pages = 0;
};

class Contest {
  public:
    Contest()
        : disk_(std::make_shared<CountingDisk>(
              open_disk(AT_FDCWD, place(0) / "index", Access::read_write))),
          peers_{rocksdb_peer(place(1)), sqlite_peer(place(2))} {}

    void run_cps(uint64_t count, Period& period) {
        for (; count > 0; --count) {
            const backref::Cp cp = index_.open_cp();
            const auto operations = workload_.next_cp(index_, operations_per_cp);
            const Period before = counters();
            period.update_ns[0] += nanoseconds_of([&] {
                for (const auto& [reference, adds] : operations) {
                    adds ? index_.add(reference) : index_.remove(reference);
                }
                index_.commit();
            });
            const Period after = counters();
            period.operations += static_cast<double>(operations.size());
            period.lasting += after.lasting - before.lasting;
            period.reads += after.reads - before.reads;
            period.pages += after.pages - before.pages;
            for (size_t peer = 0; peer < peers_.size(); ++peer) {
                period.update_ns.at(1 + peer) +=
                    nanoseconds_of([&] { peers_.at(peer)->commit(operations, cp); });
                peers_.at(peer)->settle();
            }
        }
    }

    // The index's compaction is made durable, and frees its old runs, with an extra CP.
    void compact(Period& period) {
        const double pages = counters().pages;
        period.compaction_ns[0] = nanoseconds_of([&] {
            index_.compact();
            index_.commit();
        });
        period.compaction_pages = counters().pages - pages;
        for (size_t peer = 0; peer < peers_.size(); ++peer) {
            period.compaction_ns.at(1 + peer) =
                nanoseconds_of([&] { peers_.at(peer)->compact(index_.lines()); });
        }
        workload_.reuse(blocks_in_use());
    }

    [[nodiscard]] std::vector<bool> blocks_in_use() {
        std::vector<bool> in_use(workload_.end());
        index_.find_owners({}, [&](const Record& owner) {
            in_use[owner.reference.block] = true;
            return true;
        });
        return in_use;
    }

    // Each query is for `length` blocks, from a random one that is in use.
    [[nodiscard]] Row query(const std::string& name, size_t queries, uint64_t length) {
        const std::vector<bool> in_use = blocks_in_use();
        Row row{name, std::vector<Samples>(systems)};
        for (unsigned round = 0; round <= query_rounds; ++round) {
            std::vector<Blocks> ranges;
            while (ranges.size() < queries) {
                if (const uint64_t first = random_() % in_use.size(); in_use[first]) {
                    ranges.push_back({first, first + length});
                }
            }
            std::array<uint64_t, systems> digests{};
            for (size_t system = 0; system < systems; ++system) {
                const double time =
                    nanoseconds_of([&] { digests.at(system) = answer(system, ranges); });
                if (round > 0) {  // the first warms the caches
                    row.cells[system].push_back(time / static_cast<double>(queries));
                }
            }
            if (digests[0] == 0 || digests[1] != digests[0] || digests[2] != digests[0]) {
                throw Error(EIO, "the index and its peers disagree on " + name);
            }
        }
        return row;
    }

    [[nodiscard]] double kibibytes(size_t system) const {
        double total = 0;
        for (const auto& entry : std::filesystem::directory_iterator(place(system))) {
            total += static_cast<double>(stat_at(AT_FDCWD, entry.path()).value().st_blocks) / 2;
        }
        return total;
    }

  private:
    [[nodiscard]] test::Path place(size_t system) const {
        test::Path path = directory_.path() / std::to_string(system);
        std::filesystem::create_directory(path);
        return path;
    }

    [[nodiscard]] Period counters() const {
        const auto records = index_.statistics().records;
        return {.lasting = std::accumulate(records.begin(), records.end(), 0.0),
                .reads = static_cast<double>(disk_->reads()),
                .pages = static_cast<double>(disk_->blocks_written())};
    }

    [[nodiscard]] uint64_t answer(size_t system, std::span<const Blocks> ranges) {
        uint64_t digest = 0;
        const backref::Index::Visitor note = [&](const Record& owner) {
            const backref::Reference& reference = owner.reference;
            digest = digest * 31 + reference.block + 3 * static_cast<uint64_t>(reference.file) +
                     5 * reference.offset + 7 * static_cast<uint64_t>(reference.line) +
                     11 * static_cast<uint64_t>(owner.from) + 13 * static_cast<uint64_t>(owner.to);
            return true;
        };
        for (const Blocks& range : ranges) {
            system == 0 ? index_.find_owners(range, note)
                        : peers_.at(system - 1)->find_owners(range, index_.lines(), note);
        }
        return digest;
    }

    WorkDirectory directory_;
    std::shared_ptr<CountingDisk> disk_;
    backref::Index index_{disk_, {.cache_bytes = backref_cache_bytes}};
    std::array<std::unique_ptr<BackrefPeer>, 2> peers_;
    BlockWorkload workload_;
    std::mt19937_64 random_{1};
};

Row against_faster_peer(Row row, double speedup) {
    row.targets.push_back({fmt::format("{:.2g}x the faster peer", 1 / speedup),
                           row.value(0) / std::min(row.value(1), row.value(2)), 1 / speedup});
    return row;
}

void add_queries(Contest& contest, const std::string& when, Table& table) {
    table.rows.push_back(against_faster_peer(contest.query("1,024 blocks, " + when, 500, 1024), 2));
    table.rows.push_back(against_faster_peer(contest.query("1 block, " + when, 50'000, 1), 1));
}

Row writes_of(const std::string& name, const Period& period) {
    const double millions = period.lasting / 1e6;
    return {name,
            {{period.reads / millions},
             {period.pages / millions},
             {(period.pages + period.compaction_pages) / millions}},
            {{"no reads", period.reads, 0}, {"5,000 writes", period.pages / millions, 5000}}};
}

}  // namespace

Report time_back_references() {
    const std::vector<std::string> names{"qufs", "RocksDB", "SQLite"};
    Table times{"Back references", "nanoseconds", names};
    std::vector<Period> periods(test::setting("QUFS_BENCH_CPS", 1000) / period_cps);
    Contest contest;
    for (Period& period : periods) {
        contest.run_cps(period_cps / 2, period);
        if (&period == &periods.back()) {
            add_queries(contest, "50 CPs after compaction", times);
        }
        contest.run_cps(period_cps / 2, period);
        contest.compact(period);
    }
    add_queries(contest, "compacted", times);

    Row update{"update", std::vector<Samples>(systems)};
    Row in_all{"update, with its share of compaction", std::vector<Samples>(systems)};
    for (const Period& period : periods) {
        for (size_t system = 0; system < systems; ++system) {
            const double time = period.update_ns.at(system);
            update.cells[system].push_back(time / period.operations);
            in_all.cells[system].push_back((time + period.compaction_ns.at(system)) /
                                           period.operations);
        }
    }
    times.rows.insert(times.rows.begin(),
                      {against_faster_peer(update, 3), against_faster_peer(in_all, 3)});

    const Table writes{
        "Back references: I/O for a million lasting operations",
        "4 KiB pages",
        {"read", "written", "written, with compaction"},
        {writes_of("first 100 CPs", periods.at(0)), writes_of("last 100 CPs", periods.back())},
        false};

    const double data =
        static_cast<double>(std::ranges::count(contest.blocks_in_use(), true)) * block_bytes / 1024;
    const Table space{"Back references: size after compaction",
                      "KiB",
                      names,
                      {{fmt::format("for {:.1f} GiB of data", data / (1 << 20)),
                        {{contest.kibibytes(0)}, {contest.kibibytes(1)}, {contest.kibibytes(2)}},
                        {{"1% of the data", 100 * contest.kibibytes(0) / data, 1}}}}};
    return {times, writes, space};
}

}  // namespace qufs::bench
