// SPDX-License-Identifier: GPL-2.0-only
// Whether a snapshot or a clone costs more in a larger tree. The files are made through the mount,
// so that the catalog, the store and the index know them all.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "gauges.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "stack.hpp"
#include "trace.hpp"

namespace qufs::bench {
namespace {

constexpr std::array<size_t, 2> sizes{1000, 100'000};
constexpr size_t files_per_directory = 500;
constexpr size_t files_per_sync = 10'000;
constexpr unsigned rounds = 5;

enum Action : size_t { snapshot, clone, actions };

Path path_of(size_t file) {
    return fmt::format("part{}/file{}", file / files_per_directory, file);
}

// Of every task on the one CPU. Unlike the clock, it leaves out the waits for the host.
double running_time() {
    ::usleep(1);  // a task's time is added when it leaves the CPU
    const std::string text = test::read_file("/proc/schedstat");
    return std::stod(
        std::string(split(std::string_view(text).substr(text.find("cpu0")), " ").at(7)));
}

Table table_of(const char* unit) {
    const std::vector<Samples> cells(sizes.size());
    return {"Snapshots and clones",
            unit,
            {"1,000 files", "100,000 files"},
            {{"qufs snapshot create", cells}, {"qufs clone", cells}}};
}

class Subject {
  public:
    void grow(size_t files) {
        for (; files_ < files; ++files_) {
            if (files_ % files_per_directory == 0) {
                std::filesystem::create_directory(mount_ / path_of(files_).parent_path());
            }
            test::write_file(mount_ / path_of(files_), path_of(files_).native());
            if ((files_ + 1) % files_per_sync == 0 || files_ + 1 == files) {
                mount_.qufs({"sync"});
            }
        }
        const auto status = nlohmann::json::parse(mount_.qufs({"status", "--json"}));
        if (status.at("history").at("versions") < files) {
            throw Error(EIO, "history does not know every file: " + status.dump());
        }
    }

    // Each snapshot differs from the last by one edit, which history has taken in.
    void round(const std::function<void(Action, const Call&)>& measure) {
        const std::string text = fmt::format("round {}", ++round_);
        test::write_file(mount_ / "edited", text);
        mount_.qufs({"sync"});
        const Path place = test::scratch_directory() / "clone";
        measure(snapshot, [&] { mount_.qufs({"snapshot", "create", ".", "measured"}); });
        measure(clone, [&] { mount_.qufs({"clone", ".", "measured", place}); });

        const Path last = path_of(files_ - 1);
        if (test::read_file(place / "edited") != text || test::read_file(place / last) != last) {
            throw Error(EIO, "the clone has the wrong bytes");
        }
        mount_.qufs({"clones", "delete", place});
        mount_.qufs({"snapshot", "delete", ".", "measured"});
        mount_.qufs({"reclaim"});
    }

    // Its time of change, and its bytes.
    [[nodiscard]] std::string index() const {
        const Path path = disk_.tree() / ".qufs/owners";
        const timespec changed = stat_at(AT_FDCWD, path).value().st_ctim;
        return fmt::format("{}.{} ", changed.tv_sec, changed.tv_nsec) + test::read_file(path);
    }

  private:
    Disk disk_{real_disk()};
    test::Mount mount_{disk_.tree(), test::scratch_directory()};
    size_t files_ = 0;
    unsigned round_ = 0;
};

}  // namespace

Report scale_snapshots() {
    Table instructions = table_of("thousands of instructions, in all tasks");
    Table times = table_of("microseconds of the guest's clock");
    Table reads = table_of("4 KiB blocks read");
    Table writes = table_of("4 KiB blocks written");
    Table index = table_of("rounds that wrote to the index of back references");

    Subject subject;
    for (size_t column = 0; column < sizes.size(); ++column) {
        subject.grow(sizes.at(column));
        subject.round([](Action, const Call& call) { call(); });  // loads programs and modules
        Trace trace(real_disk());
        std::array<double, actions> index_writes{};
        for (unsigned round = 0; round < rounds; ++round) {
            subject.round([&](Action action, const Call& call) {
                const std::string before = subject.index();
                ::sync();
                trace.span([&] {
                    const double start = running_time();
                    const double time = nanoseconds_of(CLOCK_MONOTONIC, call);
                    instructions.rows[action].cells[column].push_back((running_time() - start) /
                                                                      1000);
                    times.rows[action].cells[column].push_back(time / 1000);
                    ::sync();
                });
                index_writes.at(action) += subject.index() == before ? 0 : 1;
            });
        }
        for (size_t span = 0; const Sectors& sectors : trace.finish()) {
            const size_t action = span++ % actions;
            reads.rows[action].cells[column].push_back(sectors.read / sectors_per_block);
            writes.rows[action].cells[column].push_back(sectors.written / sectors_per_block);
            index.rows[action].cells[column] = {index_writes.at(action)};
        }
    }

    for (Table* table : {&instructions, &times, &reads, &writes}) {
        for (Row& row : table->rows) {
            row.targets.push_back({"1.10x", row.ratio(1, 0), 1.1});
        }
    }
    for (Row& row : index.rows) {
        row.targets.push_back({"none", row.value(0) + row.value(1), 0});
    }
    return {instructions, times, reads, writes, index};
}

}  // namespace qufs::bench
