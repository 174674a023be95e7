// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <algorithm>

#include "io/text.hpp"
#include "service/commands.hpp"

namespace qufs::service {
namespace {

Json problem(const std::string& message, const std::string& action) {
    return Json::object({{"message", message}, {"action", action}});
}

// Only an administrator is told the names of directories.
Json find_problems(const Call& call) {
    const std::vector<policy::InstalledPolicy> installed = call.parts.engine.installed();
    const auto set = call.parts.book.current();
    Json problems = Json::array();
    for (const rules::Rule& rule : set->rules) {
        const std::string removal = fmt::format("run \"qufs rule remove MNT --id {}\"", rule.id);
        const auto exists = [&](const auto& path) { return call.parts.has_directory(path); };
        if (std::ranges::count(installed, rule.binding.policy, &policy::InstalledPolicy::name) ==
            0) {
            problems.push(problem(
                fmt::format("the policy {} of rule {} is not installed, so its files give errors",
                            quote(rule.binding.policy), rule.id),
                "install the policy, or " + removal));
        } else if (call.is_admin() && std::ranges::none_of(rule.directories, exists)) {
            problems.push(
                problem(fmt::format("the directory {} of rule {} does not exist; if it was renamed "
                                    "outside the mount, its files are no longer governed",
                                    quote(rule.directories.front()), rule.id),
                        "add a rule for its new name, or " + removal));
        } else if (call.is_admin() && rule.directories.size() > 1) {
            problems.push(problem(
                fmt::format(
                    "rule {} holds at each of {}, because a rename is under way or was cut short",
                    rule.id, printable(join(rule.directories))),
                "if this lasts, unmount and mount again"));
        }
    }
    return problems;
}

}  // namespace

Json status(const Call& call) {
    const policy::Statistics statistics = call.parts.engine.statistics();
    Json policies = Json::object({{"generations", statistics.generations},
                                  {"workers_started", statistics.workers_started},
                                  {"failures", statistics.policy_failures}});
    if (call.is_admin() && !statistics.last_failure.empty()) {
        policies.set("last_failure", statistics.last_failure);
    }
    return Json::object({{"cache", Json::object({{"bytes", statistics.cache_bytes},
                                                 {"limit_bytes", statistics.cache_limit_bytes},
                                                 {"files", statistics.cache_files},
                                                 {"hits", statistics.cache_hits},
                                                 {"evictions", statistics.cache_evictions}})},
                         {"policies", policies},
                         {"problems", find_problems(call)}});
}

}  // namespace qufs::service
