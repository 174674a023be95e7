// SPDX-License-Identifier: GPL-2.0-only
// Whether history stays quick and small as it grows. All its state is in real files. The lower
// and the module are simulated, since a guest would take hours to make them.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <list>
#include <random>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "gauges.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "simulation/simulated_machine.hpp"

namespace qufs::bench {
namespace {

using history::History;

constexpr std::array<size_t, 2> sizes{100'000, 1'000'000};
constexpr size_t directories = 50;
constexpr size_t busy_files = 4000;
constexpr size_t watched_files = 200;  // whose logs are timed
constexpr size_t watched_versions = 20;
constexpr size_t saves_per_batch = 1000;
constexpr size_t saves_per_sync = 20'000;
constexpr unsigned rounds = 7;
constexpr int64_t day_ns = int64_t{86'400} * 1'000'000'000;

std::string path_of(std::string_view kind, size_t file) {
    return fmt::format("/project/src/part{}/{}{}.c", file % directories, kind, file);
}

std::string text_of(const std::string& path, size_t serial) {
    return fmt::format("// {}\nstatic const int serial = {};\n", path, serial);
}

class Tree {
  public:
    explicit Tree(size_t versions) : versions_(versions) {}

    void start() {
        history::Parts parts = machine_.parts_in_files(machine_.directory.state.get());
        history_ = std::make_unique<History>(std::move(parts), Access::read_write,
                                             history::Settings{.budget_bytes = uint64_t{8} << 30U},
                                             machine_.hooks(), machine_.log);
    }
    void stop() { history_.reset(); }

    // Each watched file's saves are spread evenly among all the others. Returns the daemon's time.
    double grow() {
        start();
        machine_.module.mount(history_->next_position());
        machine_.module.mkdir("/project");
        machine_.module.mkdir("/project/src");
        for (size_t part = 0; part < directories; ++part) {
            machine_.module.mkdir(fmt::format("/project/src/part{}", part));
        }
        const size_t stride = versions_ / (watched_files * watched_versions);
        double time = 0;
        for (size_t serial = 0; serial < versions_; ++serial) {
            const size_t turn = serial / stride;
            if (serial % stride == 0) {
                save(path_of("watched", turn % watched_files), turn / watched_files);
            } else {
                save(path_of("busy", random_() % busy_files), serial);
            }
            if ((serial + 1) % saves_per_sync == 0) {
                time += cpu_microseconds_of([&] { history_->sync(); });
            } else if ((serial + 1) % saves_per_batch == 0) {
                time += cpu_microseconds_of([&] {
                    while (history_->work().count() == 0) {
                    }
                });
            }
        }
        expect("the count of", "versions", history_->status().versions, versions_);
        return time;
    }

    // The mean time for one file. The bytes are verified apart from that.
    double time_logs() {
        std::vector<history::Log> logs(watched_files);
        const double time = cpu_microseconds_of([&] {
            for (size_t file = 0; file < watched_files; ++file) {
                logs[file] = history_->log(path_of("watched", file), 0, 1000);
            }
        });
        for (size_t file = 0; file < watched_files; ++file) {
            const std::string path = path_of("watched", file);
            expect("the versions of", path, std::ssize(logs[file].versions), watched_versions);
            for (const history::Version& version : logs[file].versions) {
                if (test::read_entry(*history_, version.entry) !=
                    text_of(path, version.number - 1)) {
                    throw Error(EIO,
                                fmt::format("version {} of {} is wrong", version.number, path));
                }
            }
        }
        return time / watched_files;
    }

    void thin() {
        machine_.lower->advance(30 * day_ns);
        history_->sync();
        test::drain(*history_);
        if (history_->status().versions > 3 * (busy_files + watched_files)) {
            throw Error(EIO, "a month has not thinned the history");
        }
    }

    [[nodiscard]] double disk_bytes(const std::string& name) const {
        return 512.0 * stat_at(machine_.directory.state.get(), name).value().st_blocks;
    }

    void require_quiet() const {
        if (!machine_.messages.empty()) {
            throw Error(EIO, machine_.messages.front());
        }
    }

  private:
    // Every other time by way of a new file, which leaves more for the catalog to remember.
    void save(const std::string& path, size_t serial) {
        if (serial % 2 == 0) {
            machine_.module.save(path, text_of(path, serial));
        } else {
            const std::string draft = fmt::format("{}.{:06x}", path, random_() % (1U << 24U));
            machine_.module.save(draft, text_of(path, serial));
            machine_.module.rename(draft, path);
        }
    }

    size_t versions_;
    std::mt19937_64 random_{versions_};
    test::SimulatedMachine machine_;
    std::unique_ptr<History> history_;
};

Table table_of(const char* title, const char* unit, std::initializer_list<const char*> rows) {
    Table table{title, unit, {"100,000 versions", "1,000,000 versions"}};
    for (const char* name : rows) {
        table.rows.push_back({name, std::vector<Samples>(sizes.size())});
    }
    return table;
}

}  // namespace

Report scale_versions() {
    Table logs = table_of("The log of a file with 20 versions", "microseconds of CPU",
                          {"after a start", "again"});
    Table memory = table_of("Peak resident memory, with the simulated lowers", "MiB",
                            {"taking in", "starting and answering", "thinning"});
    Table costs = table_of("Other costs", "as named",
                           {"taking in, microseconds per version", "starting, milliseconds",
                            "thinning, microseconds per version", "catalog, bytes per version",
                            "store, bytes per version"});
    const auto add = [](Table& table, size_t row, size_t column, double value) {
        table.rows[row].cells[column].push_back(value);
    };

    std::list<Tree> trees;
    for (size_t column = 0; column < sizes.size(); ++column) {
        const auto size = static_cast<double>(sizes.at(column));
        Tree& tree = trees.emplace_back(sizes.at(column));
        add(memory, 0, column,
            peak_mebibytes_of([&] { add(costs, 0, column, tree.grow() / size); }));
        tree.stop();
        add(costs, 3, column,
            (tree.disk_bytes("catalog.db") + tree.disk_bytes("catalog.db-wal")) / size);
        add(costs, 4, column, tree.disk_bytes("store") / size);
    }
    // In turns, so that the host's other work weighs on both alike.
    for (unsigned round = 0; round < rounds; ++round) {
        for (size_t column = 0; Tree & tree : trees) {
            add(memory, 1, column, peak_mebibytes_of([&] {
                    add(costs, 1, column, cpu_microseconds_of([&] { tree.start(); }) / 1000);
                    add(logs, 0, column, tree.time_logs());
                    add(logs, 1, column, tree.time_logs());
                }));
            tree.stop();
            ++column;
        }
    }
    for (size_t column = 0; Tree & tree : trees) {
        add(memory, 2, column, peak_mebibytes_of([&] {
                tree.start();
                add(costs, 2, column, cpu_microseconds_of([&] { tree.thin(); }) / sizes.at(column));
            }));
        tree.stop();
        tree.require_quiet();
        ++column;
    }

    for (Row& row : logs.rows) {
        row.targets.push_back({"1.25x", row.ratio(1, 0), 1.25});
    }
    for (Row& row : memory.rows) {
        row.targets.push_back({"256 MiB", std::ceil(std::ranges::max(row.cells[1])), 256});
    }
    return {logs, memory, costs};
}

}  // namespace qufs::bench
