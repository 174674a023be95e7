// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>
#include <sys/statvfs.h>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "io/log_file.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "kernel/netlink.hpp"

namespace qufs::cli {
namespace {

// A server may not answer, so the daemon asks it.
Json space_of(const Client& client, const kernel::MountStatus& mount) {
    struct statvfs space {};
    if (mount.lower_type.starts_with("nfs") || ::fstatvfs(client.directory(), &space) < 0) {
        return {};
    }
    return Json::object({{"total_bytes", space.f_blocks * space.f_frsize},
                         {"free_bytes", space.f_bavail * space.f_frsize}});
}

Json daemon_problem(const Client& client, const kernel::MountStatus& mount) {
    if (mount.daemon_state == QUFS_DAEMON_ABSENT) {
        return Json::object(
            {{"message", "there is no daemon: plain files work, and quFiles may give errors"},
             {"action", client.restart_advice()}});
    }
    return Json::object(
        {{"message", "the daemon does not respond: plain files work, and quFiles may give errors"},
         {"action", fmt::format("resume process {}, or kill it and then, {}", mount.daemon_pid,
                                client.restart_advice())}});
}

std::string render_daemon(const Json& daemon) {
    const int64_t pid = daemon["pid"].integer();
    return daemon["state"].string() + (pid != 0 ? fmt::format(", process {}", pid) : "");
}

std::string render_server(const Json& server) {
    if (!server["reachable"].boolean()) {
        return "does not answer";
    }
    std::string text = "answers";
    if (const Json& latency = server["latency_us"]; !latency.is_null()) {
        text += fmt::format(" in {:.1f} ms", static_cast<double>(latency.integer()) / 1000);
    }
    if (const Json& bandwidth = server["bandwidth"]; !bandwidth.is_null()) {
        text += fmt::format("; last measured at {}/s", size_of(bandwidth));
    }
    return text;
}

std::string render_cache(const Json& cache) {
    std::string text =
        fmt::format("{} of {}", size_of(cache["bytes"]), size_of(cache["limit_bytes"]));
    if (cache["pinned_bytes"].integer() != 0) {
        text += fmt::format(", {} pinned", size_of(cache["pinned_bytes"]));
    }
    if (const int64_t backlog = cache["backlog"].integer(); backlog != 0) {
        text += fmt::format("; {} waiting to be fetched", backlog);
    }
    return text;
}

std::string render_usage(const Json& usage) {
    std::vector<std::string> parts;
    for (const auto& [member, label] : {std::pair("live_bytes", "live"),
                                        {"history_bytes", "history"},
                                        {"snapshot_bytes", "snapshots"},
                                        {"parity_bytes", "parity"},
                                        {"cache_bytes", "cache"},
                                        {"pending_bytes", "being freed"}}) {
        if (const Json& bytes = usage[member]; !bytes.is_null() && bytes.integer() != 0) {
            parts.push_back(fmt::format("{} {}", size_of(bytes), label));
        }
    }
    return parts.empty() ? "nothing" : join(parts);
}

void add_history(std::vector<Row>& rows, const Json& history) {
    if (history["state"].string() != "on") {
        rows.push_back({"history", history["state"].string()});
        return;
    }
    const int64_t lost = history["lost_versions"].integer();
    const Json& store = history["store"];
    rows.push_back(
        {"history", fmt::format("{} versions{}; durability {}", history["versions"].integer(),
                                lost != 0 ? fmt::format(", {} lost", lost) : "",
                                history["durability"].string())});
    if (const int64_t snapshots = history["snapshots"].integer(); snapshots != 0) {
        rows.push_back({"snapshots", std::to_string(snapshots)});
    }
    if (const Json& oldest = history["oldest_ns"]; !oldest.is_null()) {
        rows.push_back({"kept since", format_time(oldest.integer())});
    }
    if (const int64_t gaps = history["gaps"].integer(); gaps != 0) {
        rows.push_back(
            {"gaps", fmt::format("{}, in which changes may have gone unrecorded", gaps)});
    }
    rows.push_back({"store", fmt::format("{} of {}, in {}", size_of(store["bytes"]),
                                         size_of(store["budget_bytes"]), store["path"].string())});
    rows.push_back({"backlog", fmt::format("{} of {}", size_of(history["backlog_bytes"]),
                                           size_of(history["spool_limit_bytes"]))});
}

void add_integrity(std::vector<Row>& rows, const Json& integrity) {
    if (const int64_t waiting = integrity["waiting"].integer();
        waiting + integrity["seals"].integer() != 0) {
        rows.push_back(
            {"protected",
             fmt::format("{} files; {} changes to look at{}", integrity["seals"].integer(), waiting,
                         integrity["scanning"].boolean() ? ", and a scan" : "")});
    }
    std::vector<std::string> counts;
    for (const auto& [outcome, count] : integrity["counts"].members()) {
        if (count.integer() != 0) {
            counts.push_back(fmt::format("{} {}", count.integer(), outcome));
        }
    }
    if (!counts.empty()) {
        rows.push_back({"disk faults", join(counts)});
    }
    if (const Json& scrub = integrity["scrub"]; scrub["state"].string() != "never") {
        const bool has_ended = scrub["state"].string() == "finished";
        rows.push_back(
            {"scrub",
             fmt::format("{}{} {}; {} checked, {} blocks repaired, {} bad", scrub["state"].string(),
                         has_ended ? "" : ", begun",
                         format_time(scrub[has_ended ? "finished_ns" : "started_ns"].integer()),
                         size_of(scrub["bytes"]), scrub["repaired"].integer(),
                         scrub["bad_blocks"].integer())});
    }
}

}  // namespace

Json status(const Invocation& invocation) {
    const Client client = Client::for_mount(invocation);
    kernel::MountStatus mount = kernel::query_status(client.directory());
    Json report = Json::object({{"problems", Json::array()}});
    if (mount.daemon_state == QUFS_DAEMON_RUNNING) {
        try {
            report = client.call("status");
        } catch (const Error& error) {
            if (error.code() != ENOTCONN && error.code() != ETIMEDOUT) {
                throw;
            }
            mount.daemon_state =
                error.code() == ENOTCONN ? QUFS_DAEMON_ABSENT : QUFS_DAEMON_UNRESPONSIVE;
        }
    }
    Json problems = report["problems"];
    const char* state = "running";
    if (mount.daemon_state != QUFS_DAEMON_RUNNING) {
        state = mount.daemon_state == QUFS_DAEMON_ABSENT ? "absent" : "unresponsive";
        problems.push(daemon_problem(client, mount));
    }

    Json result = Json::object(
        {{"mount", client.mount_point()},
         {"source", mount.source},
         {"lower_type", mount.lower_type},
         {"options", mount.options},
         {"healthy", problems.items().empty()},
         {"daemon", Json::object({{"state", state}, {"pid", mount.daemon_pid}})},
         {"rules", mount.rules},
         {"counters", Json::object({{"upcalls", mount.upcalls},
                                    {"upcall_failures", mount.upcall_failures},
                                    {"cached_answers", mount.cached_answers}})},
         {"space", space_of(client, mount)},
         {"log", Json::object({{"file", log_path(client.device())}, {"syslog", has_syslog()}})}});
    for (const auto& [key, value] : report.members()) {
        result.set(key, value);
    }
    result.set("problems", std::move(problems));
    return result;
}

std::string render_status(const Json& result) {
    const Json& counters = result["counters"];
    std::vector<Row> rows{
        {"mount", result["mount"].string()},
        {"source",
         fmt::format("{} ({})", result["source"].string(), result["lower_type"].string())},
        {"health", result["healthy"].boolean() ? "ok" : "needs attention"},
        {"daemon", render_daemon(result["daemon"])},
        {"rules", std::to_string(result["rules"].integer())},
        {"upcalls",
         fmt::format("{} ({} failed); {} answers cached", counters["upcalls"].integer(),
                     counters["upcall_failures"].integer(), counters["cached_answers"].integer())}};
    if (const Json& space = result["space"]; !space.is_null()) {
        rows.push_back({"space", fmt::format("{} free of {}", size_of(space["free_bytes"]),
                                             size_of(space["total_bytes"]))});
    }
    if (result.has("usage") && !result["usage"].is_null()) {
        rows.push_back({"used for", render_usage(result["usage"])});
    }
    if (result.has("server")) {
        rows.push_back({"server", render_server(result["server"])});
    }
    if (result.has("history")) {
        add_history(rows, result["history"]);
    }
    if (result.has("integrity")) {
        add_integrity(rows, result["integrity"]);
    }
    if (result.has("cache")) {
        rows.push_back({"cache", render_cache(result["cache"])});
        const Json& policies = result["policies"];
        rows.push_back({"policies", fmt::format("{} files generated, {} failures",
                                                policies["generations"].integer(),
                                                policies["failures"].integer())});
        if (policies.has("last_failure")) {
            rows.push_back({"last failure", policies["last_failure"].string()});
        }
        for (const Json& file :
             policies.has("failed") ? policies["failed"].items() : std::vector<Json>()) {
            rows.push_back({"not converted",
                            shell_word(file["path"].string()) + ": " + file["message"].string()});
        }
    }
    rows.push_back({"log", result["log"]["file"].string() +
                               (result["log"]["syslog"].boolean() ? ", and syslog as qufsd" : "")});
    for (const Json& problem : result["problems"].items()) {
        rows.push_back({"problem", problem["message"].string()});
        rows.push_back({"action", problem["action"].string()});
    }
    return columns(rows);
}

}  // namespace qufs::cli
