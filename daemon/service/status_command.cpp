// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "io/text.hpp"
#include "service/usage.hpp"

namespace qufs::service {
namespace {

constexpr std::chrono::seconds kServerPatience{3};

// Only an administrator is told the names of directories.
Json find_problems(const Call& call, bool is_reachable) {
    const std::vector<policy::InstalledPolicy> installed = call.parts.engine.installed();
    const auto set = call.parts.book.current();
    Json problems = Json::array();
    for (const rules::Rule& rule : set->rules) {
        const std::string removal = fmt::format("run \"qufs rule remove MNT --id {}\"", rule.id);
        const auto exists = [&](const auto& path) {
            return !is_reachable || call.parts.has_directory(path);
        };
        if (rule.kind != rules::Class::protection &&
            std::ranges::count(installed, rule.binding.policy, &policy::InstalledPolicy::name) ==
                0) {
            problems.push(
                problem(fmt::format("the policy {} of rule {} is not installed, so its files {}",
                                    quote(rule.binding.policy), rule.id,
                                    rule.kind == rules::Class::access ? "give errors"
                                                                      : "are all versioned"),
                        "install the policy, or " + removal));
        } else if (call.is_admin() && std::ranges::none_of(rule.directories, exists)) {
            problems.push(
                problem(fmt::format("the directory {} of rule {} does not exist; if it was renamed "
                                    "outside the mount, its files are no longer governed",
                                    quote(rule.directories.front()), rule.id),
                        "add a rule for its new name, or " + removal));
        } else if (call.is_admin() && rule.directories.size() > 1) {
            problems.push(
                problem(fmt::format("rule {} holds at each of {}, because a rename is under way or "
                                    "was cut short; files in each are governed",
                                    rule.id, printable(join(rule.directories))),
                        "if this lasts, unmount and mount again"));
        }
    }
    return problems;
}

std::string action_for(const Keeper& keeper, int code) {
    switch (code) {
        case EPROTO:
        case EPROTONOSUPPORT:
            return "upgrade qufs, or mount with history=off";
        case EUCLEAN:
            return "unmount, and run \"qufs check --repair LOWER\"";
        case ENXIO:
            return "make the store available, and mount again";
        case ENOSPC:
        case EDQUOT:
            return keeper.is_open() ? "free some space" : "free some space, and mount again";
        default:
            return "mend the cause, then unmount and run \"qufs check LOWER\"";
    }
}

// The cause of a failure may name a file.
Json report_history(const Call& call, Json& problems) {
    const Keeper& keeper = call.parts.keeper;
    const std::optional<Keeper::Failure> failure = keeper.failure();
    if (failure) {
        problems.push(
            problem(fmt::format("history {}: {}; live files work, and get no new versions",
                                keeper.is_open() ? "has stopped" : "is not running",
                                call.is_admin() ? printable(failure->message)
                                                : std::generic_category().message(failure->code)),
                    action_for(keeper, failure->code)));
    }
    Json report = Json::object({{"state", failure ? "failed" : "off"}});
    if (failure || !keeper.is_open()) {
        return report;
    }
    const history::Status status = keeper.history().status();
    const uint64_t limit = keeper.spool_limit_bytes();
    const Json all_clones = call.parts.clones.list();
    const auto clones = std::ranges::count_if(
        all_clones.items(), [](const Json& clone) { return clone["parent"].integer() == 0; });
    if (const std::string behind = keeper.schedule_failure(); !behind.empty()) {
        problems.push(problem((call.is_admin() ? behind : "scheduled snapshots are behind") +
                                  "; the latest changes are in no snapshot",
                              "mend the cause; it is tried again each minute"));
    }
    if (status.backlog_bytes >= limit) {
        problems.push(problem("the spool is full, so old contents are not being saved",
                              "run \"qufs sync\", or raise history-spool-limit"));
    }
    if (status.damaged_regions != 0) {
        problems.push(problem(
            fmt::format("the store has damaged regions ({}), so some old versions may be lost",
                        status.damaged_regions),
            action_for(keeper, EUCLEAN)));
    }
    return Json::object(
        {{"state", "on"},
         {"store", Json::object({{"path", status.store_path},
                                 {"bytes", status.store_bytes},
                                 {"end_bytes", status.store_end_bytes},
                                 {"budget_bytes", status.budget_bytes}})},
         {"versions", status.versions},
         {"lost_versions", status.lost_versions},
         {"gaps", status.gaps},
         {"snapshots", status.snapshots - std::min<uint64_t>(status.snapshots, clones)},
         {"oldest_ns", status.oldest_ns ? Json(*status.oldest_ns) : Json()},
         {"backlog_bytes", status.backlog_bytes},
         {"spool_limit_bytes", limit},
         {"durability", call.parts.options.history.strict ? "strict" : "relaxed"}});
}

Json report_space(context::Remote& remote) {
    const std::optional<struct statvfs> space = remote.space(kServerPatience);
    if (!space) {
        return {};
    }
    return Json::object({{"total_bytes", space->f_blocks * space->f_frsize},
                         {"free_bytes", space->f_bavail * space->f_frsize}});
}

Json report_server(const context::Remote& remote, bool is_reachable) {
    const context::Remote::Link link = remote.link();
    const auto whole = [](std::optional<double> number, double scale) {
        return number ? Json(std::llround(*number * scale)) : Json();
    };
    return Json::object({{"reachable", is_reachable},
                         {"bandwidth", whole(link.bandwidth, 1)},
                         {"latency_us", whole(link.latency_ms, 1000)}});
}

}  // namespace

Json problem(const std::string& message, const std::string& action) {
    return Json::object({{"message", message}, {"action", action}});
}

Json status(const Call& call) {
    const policy::Statistics statistics = call.parts.engine.statistics();
    Json policies = Json::object({{"generations", statistics.generations},
                                  {"workers_started", statistics.workers_started},
                                  {"failures", statistics.policy_failures}});
    if (call.is_admin() && !statistics.last_failure.empty()) {
        policies.set("last_failure", statistics.last_failure);
    }
    if (call.is_admin()) {
        Json failed = Json::array();
        for (const auto& [path, message] : statistics.failed) {
            failed.push(Json::object({{"path", path}, {"message", message}}));
        }
        policies.set("failed", failed);
    }
    // Whatever needs the lower, or a lock that is held while it is read, would wait for the server.
    const Json space = call.parts.remote ? report_space(*call.parts.remote) : Json();
    const bool is_reachable = !call.parts.remote || !space.is_null();
    Json problems = find_problems(call, is_reachable);
    if (!is_reachable) {
        problems.push(problem("the NFS server does not answer, so calls that need it are waiting",
                              "check the server and the network; all resumes by itself"));
    }
    const Json history = is_reachable || !call.parts.keeper.is_open()
                             ? report_history(call, problems)
                             : Json::object({{"state", "waiting"}});
    const Json usage = is_reachable ? report_usage(call, problems) : Json();
    const Json integrity = report_integrity(call, problems);
    Json report =
        Json::object({{"cache", Json::object({{"bytes", statistics.cache_bytes},
                                              {"limit_bytes", statistics.cache_limit_bytes},
                                              {"pinned_bytes", statistics.cache_pinned_bytes},
                                              {"backlog", call.parts.fetcher.backlog()},
                                              {"files", statistics.cache_files},
                                              {"hits", statistics.cache_hits},
                                              {"evictions", statistics.cache_evictions}})},
                      {"policies", policies},
                      {"history", history},
                      {"usage", usage},
                      {"integrity", integrity},
                      {"problems", problems}});
    if (call.parts.remote) {
        report.set("server", report_server(*call.parts.remote, is_reachable));
        report.set("space", space);
    }
    return report;
}

}  // namespace qufs::service
