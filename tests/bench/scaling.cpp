// SPDX-License-Identifier: GPL-2.0-only
// Whether the cost of an operation grows with the names in its directory, or with the rules.
#include <fmt/format.h>

#include <cstdio>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "samples.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr double flat = 1.10;
constexpr size_t touched = 200;
constexpr size_t links_per_file = 1000;

// A directory of so many names, two of them quFiles: app.env and song.env. Most of the rest are
// hard links, which are several times quicker to make and cost a directory the same.
void populate(const Path& directory, size_t count) {
    // As root: no other owner's container may show a name that a rule governs.
    make_explicit(directory / "song");
    expect("chown", directory, ::chown(directory.c_str(), test::trusted_user.uid, -1), 0);
    const test::ActingAs owner(test::trusted_user);
    const Fd parent = open_file(directory, O_PATH);
    test::write_file(directory / "app.env", secret);
    const std::vector<std::string> names = numbered("file", count - 2);
    for (size_t index = 0; index < names.size(); ++index) {
        if (index < touched || index % links_per_file == 0) {
            open_file(directory / names[index], O_WRONLY | O_CREAT);
        } else {
            expect("link", names[index],
                   ::linkat(parent.get(), names[index - 1].c_str(), parent.get(),
                            names[index].c_str(), 0),
                   0);
        }
    }
}

// Starts with no dentries or inodes cached. The directory's blocks are.
void use_directory(Trial& trial, size_t count) {
    const std::vector<std::string> old_names = numbered("file", touched);
    const std::vector<std::string> absent = numbered("absent", touched);
    const std::vector<std::string> created = numbered("created", touched);
    const std::vector<std::string> renamed = numbered("renamed", touched);
    const std::string implicit = "app.env";
    const std::string logical = "song.env";

    trial.each("first stat of a name", touched, [&](size_t at) { stat_file(old_names[at], 0); });
    trial.each("first miss in the directory", 1, [&](size_t) { stat_absent("missing"); });
    trial.each("stat of a new absent name", touched, [&](size_t at) { stat_absent(absent[at]); });
    trial.repeat("warm stat, plain", [&](size_t) { stat_file(old_names[0], 0); });
    stat_file(implicit, secret.size());
    trial.repeat("warm stat, implicit quFile", [&](size_t) { stat_file(implicit, secret.size()); });
    stat_file(logical, secret.size());
    trial.repeat("warm stat, explicit quFile", [&](size_t) { stat_file(logical, secret.size()); });
    trial.each("create", touched,
               [&](size_t at) { open_file(created[at], O_WRONLY | O_CREAT | O_EXCL); });
    trial.each("rename", touched, [&](size_t at) {
        expect("rename", created[at], std::rename(created[at].c_str(), renamed[at].c_str()), 0);
    });
    trial.each("unlink", touched, [&](size_t at) { unlink_file(renamed[at]); });

    trial.start();
    list_directory(".", count);
    trial.stop("list, for each name", count);
}

Subject user_of(const Path& directory, size_t count) {
    return {directory, [count](Trial& trial) { use_directory(trial, count); }, test::trusted_user,
            forget_names};
}

Table judge_flatness(Table table) {
    for (Row& row : table.rows) {
        row.targets.push_back({"flat, 1.10x", row.ratio(1, 0), flat});
    }
    return table;
}

}  // namespace

Report scale_names() {
    constexpr std::array counts{10'000UL, 100'000UL};
    const Disk disk(new_ram_disk());
    for (const size_t count : counts) {
        populate(disk.tree() / std::to_string(count), count);
    }
    const Stack top(disk, qufs);
    add_rule(top, ".", "*.env", Content::stored);

    std::vector<Subject> subjects;
    subjects.reserve(counts.size());
    for (const size_t count : counts) {
        subjects.push_back(user_of(top / std::to_string(count), count));
    }
    return {judge_flatness({"Names in a directory",
                            "instructions per operation",
                            {"10,000 names", "100,000 names"},
                            measure(by_instructions, subjects)})};
}

Report scale_rules() {
    constexpr size_t names = 1000;
    const Disk disk(new_ram_disk());
    populate(disk.tree() / "governed", names);
    const Stack top(disk, qufs);

    // All are over the one directory, and the only one that matches anything is tried last.
    add_rule(top, ".", "*.env", Content::stored);
    size_t rules = 1;
    const auto measure_with = [&](size_t count) {
        for (; rules < count; ++rules) {
            const std::array globs{fmt::format("*.k{}", rules), fmt::format("k{}.*", rules),
                                   fmt::format("key-{}", rules), fmt::format("*-k{}-*", rules)};
            add_rule(top, ".", globs.at(rules % globs.size()), Content::stored);
        }
        return measure(by_instructions, {user_of(top / "governed", names)});
    };
    Table table{"Rules over a directory",
                "instructions per operation",
                {"10 rules", "100 rules"},
                measure_with(10)};
    const std::vector<Row> many = measure_with(100);
    for (size_t row = 0; row < many.size(); ++row) {
        table.rows.at(row).cells.push_back(many[row].cells.at(0));
    }
    return {judge_flatness(table)};
}

}  // namespace qufs::bench
