// SPDX-License-Identifier: GPL-2.0-only
// The room that versions take: small edits of a large file, and of a source file beside restic.
#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <random>
#include <sstream>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "stack.hpp"
#include "support/past.hpp"

namespace qufs::bench {
namespace {

namespace fs = std::filesystem;

constexpr size_t large_bytes = 1024 * mib;
constexpr size_t edit_bytes = 4 * kib;
constexpr size_t large_edits = 20;

constexpr const char* source_path = "/usr/include/c++/12/bits/stl_algo.h";
constexpr size_t source_bytes = 140'000;
constexpr size_t source_edits = 100;

// As du counts.
double allocated(const Path& path) {
    const struct stat status = stat_at(AT_FDCWD, path).value();
    double bytes = 512.0 * status.st_blocks;
    if (S_ISDIR(status.st_mode)) {
        for (const std::string& name : test::list_names(path)) {
            bytes += allocated(path / name);
        }
    }
    return bytes;
}

double file_bytes(const Path& directory) {
    double bytes = 0;
    for (const auto& entry : fs::recursive_directory_iterator(directory)) {
        bytes += entry.is_regular_file() ? entry.file_size() : 0;
    }
    return bytes;
}

// Of a mount's state directory, once it is synced.
struct Usage {
    explicit Usage(const Disk& disk) {
        const Path state = disk.tree() / ".qufs";
        ::sync();
        all = allocated(state);
        store = allocated(state / "store");
        const Path copy = test::scratch_directory();
        for (const std::string& name : test::list_names(state)) {
            if (name.starts_with("catalog")) {
                fs::copy_file(state / name, copy / name);
                with_log += allocated(state / name);
            }
        }
        test::must_run({"sqlite3", copy / "catalog.db", "PRAGMA wal_checkpoint(TRUNCATE)"});
        catalog = fs::file_size(copy / "catalog.db");
        fs::remove_all(copy);
    }

    [[nodiscard]] double rest() const { return all - store - with_log; }
    [[nodiscard]] double lasting() const { return store + catalog + rest(); }

    double all = 0;
    double store = 0;
    double with_log = 0;  // the catalog, and SQLite's log, which is used over and over
    double catalog = 0;   // with that log folded in
};

Row growth(std::string name, const Usage& from, const Usage& to) {
    return {std::move(name),
            {{to.store - from.store},
             {to.catalog - from.catalog},
             {to.rest() - from.rest()},
             {to.lasting() - from.lasting()}}};
}

void expect_versions(const test::Mount& mount, const std::string& name, size_t count) {
    const auto log = nlohmann::json::parse(mount.qufs({"log", name, "--json"}));
    expect("the count of versions of", name, std::ssize(log.at("versions")), count);
}

std::string read_range(const Fd& file, size_t offset, size_t length) {
    std::string bytes(length, '\0');
    expect("read of", "a version", read_at(file.get(), offset, bytes, "a version"), length);
    return bytes;
}

void expect_same(const std::string& got, const std::string& wanted, size_t version) {
    if (got != wanted) {
        throw Error(EIO, fmt::format("version {} has the wrong bytes", version));
    }
}

// The bytes read from the disk and written to it, from cold caches until all is synced.
Row traffic(std::string name, const Disk& disk, const test::Mount& mount,
            const std::function<void()>& action) {
    const auto counters = [] {
        std::istringstream text(
            test::read_file("/sys/class/block" / fs::canonical(real_disk()).filename() / "stat"));
        std::array<double, 7> fields{};
        for (double& field : fields) {
            text >> field;
        }
        return std::pair(512 * fields[2], 512 * fields[6]);
    };
    const double used = Usage(disk).all;
    test::drop_caches();
    const auto [read, written] = counters();
    action();
    ::sync();
    const auto [read_after, written_after] = counters();
    mount.qufs({"sync", "."});
    return {std::move(name),
            {{read_after - read}, {written_after - written}, {Usage(disk).all - used}}};
}

Table open_old_version(const Disk& disk, const test::Mount& mount) {
    Table table{"The oldest version of the 1 GiB file, from cold caches",
                "bytes",
                {"read from the disk", "written to it", "stored"}};
    table.ratios = false;
    const Path path = test::version_path(mount / "large", 1);
    Row& opening = table.rows.emplace_back(traffic("open and stat", disk, mount, [&] {
        expect("the size of", path, stat_of(open_file(path, O_RDONLY).get()).st_size, large_bytes);
    }));
    opening.targets.push_back({"nothing stored", opening.value(2), 0});
    opening.targets.push_back({"1 MiB of I/O", opening.value(0) + opening.value(1), mib});
    table.rows.push_back(traffic("open, and read the last 4 KiB", disk, mount, [&] {
        expect_same(read_range(open_file(path, O_RDONLY), large_bytes - edit_bytes, edit_bytes),
                    noise(large_bytes - mib, mib).substr(mib - edit_bytes), 1);
    }));
    return table;
}

Report edit_large_file() {
    const Disk disk(real_disk());
    const test::Mount mount(disk.tree(), test::scratch_directory());
    const auto synced = [&] {
        mount.qufs({"sync", "."});
        return Usage(disk);
    };
    const Path path = mount / "large";
    Table table{fmt::format("{} edits of 4 KiB in a 1 GiB file", large_edits),
                "bytes of growth",
                {"store", "catalog", "the rest", "all"}};
    table.ratios = false;

    const Usage empty = synced();
    {
        const Fd file = open_file(path, O_WRONLY | O_CREAT);
        for (size_t offset = 0; offset < large_bytes; offset += mib) {
            write_all(file.get(), noise(offset, mib), "the large file");
        }
    }
    Usage usage = synced();
    table.rows.push_back(growth("the checksum list, once", empty, usage));

    // Every other edit lies across a boundary of blocks, whatever their size.
    const auto offset_of = [](size_t edit) {
        return (edit + 1) * 47 * mib - (edit % 2 == 0 ? 0 : edit_bytes / 2);
    };
    std::vector<Row> edits;
    std::vector<std::string> overwritten;
    for (size_t edit = 0; edit < large_edits; ++edit) {
        {
            const Fd file = open_file(path, O_RDWR);
            overwritten.push_back(read_range(file, offset_of(edit), edit_bytes));
            expect("write of", path,
                   ::pwrite(file.get(), noise(edit + 1, edit_bytes).data(), edit_bytes,
                            offset_of(edit)),
                   edit_bytes);
        }
        const Usage before = std::exchange(usage, synced());
        edits.push_back(growth("", before, usage));
    }
    std::ranges::sort(edits, {}, [](const Row& row) { return row.value(3); });
    for (const auto& [name, row] : {std::pair("the median edit", edits[large_edits / 2]),
                                    std::pair("the costliest edit", edits.back())}) {
        table.rows.push_back({name, row.cells, {{"64 KiB", row.value(3), 64 * kib}}});
    }

    Table opening = open_old_version(disk, mount);
    expect_versions(mount, "large", large_edits + 1);
    for (size_t version = 1; version <= large_edits + 1; ++version) {
        const Fd file = open_file(test::version_path(path, version), O_RDONLY);
        for (size_t edit = 0; edit < large_edits; ++edit) {
            expect_same(read_range(file, offset_of(edit), edit_bytes),
                        edit + 1 < version ? noise(edit + 1, edit_bytes) : overwritten[edit],
                        version);
        }
    }
    return {table, opening};
}

Table edit_source_file() {
    const Disk disk(real_disk());
    const test::Mount mount(disk.tree(), test::scratch_directory());
    const Path repository = disk.root() / "restic";
    const auto restic = [&](test::Command command) {
        command.insert(command.begin(), {"restic", "--quiet", "--no-cache", "--repo", repository});
        return test::must_run(
            command, {.directory = disk.tree(), .environment = {"RESTIC_PASSWORD=benchmark"}});
    };
    restic({"init", "--repository-version", "2"});

    std::vector<std::string> texts{test::read_file(source_path).substr(0, source_bytes)};
    expect("the size of", source_path, std::ssize(texts[0]), source_bytes);
    test::write_file(mount / "source.h", texts[0]);
    std::mt19937_64 random(1);
    for (size_t edit = 1; edit <= source_edits; ++edit) {
        std::string text = texts.back();
        text.insert(text.find('\n', random() % (source_bytes - kib)), fmt::format(" // {}", edit));
        test::write_file(mount / "source.h", texts.emplace_back(std::move(text)));
        mount.qufs({"sync", "."});
        restic({"backup", "source.h"});
    }

    expect_versions(mount, "source.h", texts.size());
    for (size_t version = 1; version <= texts.size(); ++version) {
        expect_same(test::read_file(test::version_path(mount / "source.h", version)),
                    texts[version - 1], version);
    }
    expect("the count of snapshots in", repository,
           std::ssize(test::list_names(repository / "snapshots")), source_edits);
    expect_same(restic({"dump", "latest", "/source.h"}), texts.back(), texts.size());

    const Usage usage(disk);
    Table table{"100 one-line edits of a 140 KB source file", "bytes", {"restic", "qufs"}};
    table.rows = {
        {"the whole directory, by du", {{allocated(repository)}, {usage.all}}},
        {"restic's file sizes; store and catalog",
         {{file_bytes(repository)}, {usage.store + usage.catalog}}},
    };
    for (Row& row : table.rows) {
        row.targets.push_back({"less than restic", row.ratio(1, 0), std::nextafter(1.0, 0.0)});
    }
    return table;
}

}  // namespace

Report weigh_versions() {
    Report report = edit_large_file();
    report.push_back(edit_source_file());
    return report;
}

}  // namespace qufs::bench
