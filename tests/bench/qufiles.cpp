// SPDX-License-Identifier: GPL-2.0-only
// What a quFile costs beside a plain file: in instructions when warm, and in upcalls when cold.
#include <fmt/format.h>

#include <algorithm>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/text.hpp"
#include "samples.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

enum class Kind { plain, implicit, explicit_file };

struct Specimen {
    const char* title;
    const char* directory;
    Kind kind;
    Content content;
};

// The paths are of one length. The plain file's directory has no rule and no quFile, so that it
// pays nothing for them.
constexpr auto specimens = std::to_array<Specimen>({
    {"plain", "a/b/p", Kind::plain, Content::stored},
    {"implicit, stored", "a/b/s", Kind::implicit, Content::stored},
    {"implicit, generated", "a/b/g", Kind::implicit, Content::generated},
    {"explicit", "a/b/x", Kind::explicit_file, Content::stored},
});

void populate(const Disk& disk, const std::vector<std::string>& stems) {
    const test::ActingAs owner(test::trusted_user);
    for (const Specimen& specimen : specimens) {
        const Path directory = disk.tree() / specimen.directory;
        std::filesystem::create_directories(directory);
        for (const std::string& stem : stems) {
            if (specimen.kind == Kind::explicit_file) {
                make_explicit(directory / stem);
            } else {
                test::write_file(directory / (stem + ".env"), secret);
            }
        }
    }
}

void add_rules(const Stack& top) {
    for (const Specimen& specimen : specimens) {
        if (specimen.kind == Kind::implicit) {
            add_rule(top, specimen.directory, "*.env", specimen.content);
        }
    }
}

Workload stat_and_open(const std::string& path, size_t size) {
    return [path, size](Trial& trial) {
        trial.repeat("stat", [&](size_t) { stat_file(path, size); });
        trial.repeat("open, close", [&](size_t) { open_file(path, O_RDONLY); });
    };
}

// Runs ls -l, checks every size that it shows, and returns the upcalls that it took.
double upcalls_to_list(const Stack& top, const Specimen& specimen, size_t files) {
    const std::uint64_t before = top.mount().upcalls();
    const std::string listing =
        test::must_run({"ls", "-l", top / specimen.directory}, {.user = test::trusted_user});
    const std::uint64_t upcalls = top.mount().upcalls() - before;
    const std::string size = std::to_string(bytes_of(specimen.content).size());
    const auto right = [&](std::string_view line) {
        const std::vector<std::string_view> fields = split(line, " ");
        return line.ends_with(".env") && fields.at(4) == size;
    };
    expect("the count of right sizes in", specimen.directory,
           std::ranges::count_if(split(listing, "\n"), right), files);
    return static_cast<double>(upcalls);
}

}  // namespace

Report count_warm_qufiles() {
    const Disk disk(new_ram_disk());
    populate(disk, {"file"});
    const Stack top(disk, qufs);
    add_rules(top);

    std::vector<Subject> subjects;
    for (const Specimen& specimen : specimens) {
        const std::string path = fmt::format("{}/file.env", specimen.directory);
        const test::ActingAs caller(test::trusted_user);
        expect_bytes(top / path, bytes_of(specimen.content));
        subjects.push_back({top.path(), stat_and_open(path, bytes_of(specimen.content).size())});
    }
    const std::uint64_t upcalls = top.mount().upcalls();
    const std::vector<Row> measured = measure(by_instructions, subjects);
    expect_no_upcall(top, upcalls);

    Table table{"Warm quFiles", "instructions per operation", {"plain file", "quFile"}};
    for (const Row& operation : measured) {
        for (size_t index = 1; index < specimens.size(); ++index) {
            table.rows.push_back({fmt::format("{}: {}", operation.name, specimens.at(index).title),
                                  {operation.cells[0], operation.cells[index]},
                                  {{"1.10x plain", operation.ratio(index, 0), 1.10}}});
        }
    }
    return {table};
}

Report count_upcalls() {
    constexpr size_t files = 1000;
    const Disk disk(new_ram_disk());
    populate(disk, numbered("file", files));
    const Stack top(disk, qufs);
    add_rules(top);

    Table table{"ls -l of 1,000 files", "upcalls", {"cold", "again"}, {}, false};
    for (const Specimen& specimen : specimens) {
        const double cold = upcalls_to_list(top, specimen, files);
        const double warm = upcalls_to_list(top, specimen, files);
        table.rows.push_back(
            {specimen.title, {{cold}, {warm}}, {{"20 cold", cold, 20}, {"0 again", warm, 0}}});
    }
    return {table};
}

}  // namespace qufs::bench
