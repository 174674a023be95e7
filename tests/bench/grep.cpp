// SPDX-License-Identifier: GPL-2.0-only
// A warm grep -r over the kernel's exported headers, with and without a rule over every file.
#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "samples.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr const char* sources = "/usr/include/linux";
constexpr const char* mail_address = "[a-z.]+@[a-z.]+";
constexpr unsigned rounds = 5;
constexpr std::array callers{test::trusted_user, test::guest_user};

// A long, fixed and rare word in the C locale is grep's quickest search, and so hides least.
test::Outcome grep(const test::User& user, const Path& directory,
                   const char* word = "RENAME_NOREPLACE") {
    return test::run({"grep", "-r", "-F", word, "."},
                     {.user = user, .directory = directory, .environment = {"LC_ALL=C"}});
}

double cost_of(const test::User& user, const Path& directory, const test::Outcome& wanted) {
    const double before = children_time();
    const test::Outcome outcome = grep(user, directory);
    if (outcome.status != wanted.status || outcome.out != wanted.out || !outcome.err.empty()) {
        throw Error(EIO, "grep gave the wrong result in " + directory.native() + outcome.err);
    }
    return children_time() - before;
}

// Leaves out the cost of starting grep, which would bring any ratio nearer to 1.
Samples warm_costs(const Stack& top, const test::User& user, const test::Outcome& wanted) {
    const auto series = [&](const Path& directory, const test::Outcome& outcome) {
        Samples costs;
        cost_of(user, directory, outcome);
        cost_of(user, directory, outcome);
        ::sync();
        const std::uint64_t upcalls = top.mount().upcalls();
        for (unsigned round = 0; round < rounds; ++round) {
            costs.push_back(cost_of(user, directory, outcome));
        }
        expect_no_upcall(top, upcalls);
        return costs;
    };
    const double start_up = median(series(top / "empty", {.status = 1, .out = {}, .err = {}}));
    Samples costs = series(top / "source", wanted);
    for (double& cost : costs) {
        cost -= start_up;
    }
    return costs;
}

}  // namespace

Report count_grep() {
    const Disk disk(new_ram_disk());
    test::must_run({"cp", "-R", sources, disk.tree() / "source"});
    std::filesystem::create_directory(disk.tree() / "empty");
    const test::Outcome wanted = grep(test::root_user, disk.tree() / "source");
    expect("grep's status in", sources, wanted.status, 0);
    const Stack top(disk, qufs);

    Table table{"Warm grep -r", "instructions", {"no rules", "every file governed"}};
    for (const test::User& user : callers) {
        table.rows.push_back(
            {user.uid == test::trusted_user.uid ? "trusted caller" : "untrusted caller",
             {warm_costs(top, user, wanted)}});
    }
    top.mount().qufs({"rule", "add", ".", "*", "redact", "trust-user=trusted",
                      std::string("pattern=") + mail_address});
    for (size_t index = 0; index < callers.size(); ++index) {
        Row& row = table.rows[index];
        row.cells.push_back(warm_costs(top, callers.at(index), wanted));
        row.targets.push_back({"1.01x no rules", row.ratio(1, 0), 1.01});
    }
    expect("grep for addresses as", "trusted",
           grep(callers[0], top / "source", "@intel.com").status, 0);
    expect("grep for addresses as", "guest", grep(callers[1], top / "source", "@intel.com").status,
           1);
    return {table};
}

}  // namespace qufs::bench
