// SPDX-License-Identifier: GPL-2.0-only
#include "tester.hpp"

#include <fcntl.h>

#include <csignal>
#include <future>

#include "io/error.hpp"
#include "tree.hpp"
#include "worker.hpp"

namespace qufs::differential {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kThreads = 4;

std::string compare_trees(const Trees& trees, Mode mode) {
    if (mode != Mode::racing) {
        const std::string difference = first_difference(survey(trees.twin, Detail::logical),
                                                        survey(trees.subject, Detail::logical));
        if (!difference.empty()) {
            return "the mount differs from its twin:\n" + difference;
        }
    }
    // Block counts hold still once everything is written.
    const Fd lower(checked(open(trees.lower.c_str(), O_DIRECTORY), "open the lower"));
    checked(syncfs(lower.get()), "sync the lower");
    const Survey shown = survey(trees.subject, Detail::physical);
    const std::string difference = first_difference(survey(trees.lower, Detail::physical), shown);
    return difference.empty() ? "" : "the mount differs from its lower:\n" + difference;
}

std::string run_workers(const Trees& trees, const Plan& plan, std::span<Tools> tools,
                        Report& report) {
    std::vector<Counts> counts(tools.size());
    std::vector<std::future<std::string>> workers;
    workers.reserve(tools.size());
    for (std::size_t index = 0; index < tools.size(); ++index) {
        workers.push_back(std::async(std::launch::async, [&, index] {
            Worker worker(trees, plan, report.seed * kThreads + index, tools[index]);
            return worker.run(std::min(plan.operations, kRoundOperations) / tools.size(),
                              counts[index]);
        }));
    }
    std::string difference;
    for (std::size_t index = 0; index < tools.size(); ++index) {
        const std::string found = workers[index].get();
        difference = difference.empty() ? found : difference;
        for (const auto& [name, count] : counts[index]) {
            report.counts[name].succeeded += count.succeeded;
            report.counts[name].failed += count.failed;
        }
    }
    return difference;
}

}  // namespace

Report run(const Trees& trees, const Plan& plan) {
    if (std::signal(SIGPIPE, SIG_IGN) == SIG_ERR) {
        throw_errno("ignore SIGPIPE");
    }
    const Trees round{trees.subject / "round", trees.lower / "round", trees.twin / "round"};
    std::vector<Tools> tools(plan.mode == Mode::concurrent || plan.mode == Mode::racing ? kThreads
                                                                                        : 1);
    for (std::size_t index = 0; plan.mode == Mode::concurrent && index < tools.size(); ++index) {
        tools[index].suffix = "-" + std::to_string(index);
    }
    tools.front().lower_changes = plan.mode == Mode::bypassing;
    Report report;
    for (std::uint64_t done = 0; done < plan.operations && report.difference.empty();
         done += kRoundOperations) {
        report.seed = plan.seed + done / kRoundOperations;
        for (const fs::path& root : {round.subject, round.twin}) {
            fs::create_directory(root);
            fs::permissions(root, fs::perms::all);
        }
        report.difference = run_workers(round, plan, tools, report);
        if (report.difference.empty()) {
            report.difference = compare_trees(round, plan.mode);
        }
        remove_tree(round.subject);
        remove_tree(round.twin);
    }
    return report;
}

}  // namespace qufs::differential
