// SPDX-License-Identifier: GPL-2.0-only
// restore and undelete.
#include "cli/history/recover.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "cli/history/target.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "service/history_protocol.hpp"

namespace qufs::cli {
namespace {

using Kind = Finding::Kind;

struct Heading {
    Kind kind;
    const char* member;  // in JSON
    const char* label;
    bool change;
};

constexpr std::array kHeadings{Heading{Kind::created, "created", "create", true},
                               Heading{Kind::replaced, "replaced", "replace", true},
                               Heading{Kind::updated, "updated", "update", true},
                               Heading{Kind::removed, "removed", "remove", true},
                               Heading{Kind::newer, "newer", "newer", false},
                               Heading{Kind::excluded, "excluded", "excluded", false},
                               Heading{Kind::warning, "warnings", "warning", false},
                               Heading{Kind::conflict, "conflicts", "conflict", false},
                               Heading{Kind::failure, "failures", "failed", false}};

// Why the command has failed, if it has. Leaving names alone is undelete's job, unless it is all
// that it did.
std::optional<Error> verdict(const Json& result, bool overwrites) {
    const auto count = [&](const char* member) { return result[member].items().size(); };
    const auto summary = [&](const char* member, int code) {
        const Json& first = result[member].items().front();
        return Error(code, fmt::format("{}{} not restored: {}", quote(first["path"].string()),
                                       count(member) > 1
                                           ? fmt::format(" and {} more were", count(member) - 1)
                                           : " was",
                                       first["message"].string()));
    };
    if (count("failures") != 0) {
        return summary("failures",
                       static_cast<int>(result["failures"].items()[0]["errno"].integer()));
    }
    const bool idle = count("created") + count("replaced") + count("updated") == 0;
    if (count("conflicts") != 0 && (overwrites || idle)) {
        return summary("conflicts", EEXIST);
    }
    if (count("excluded") != 0 && idle && result["unchanged"].integer() == 0) {
        return summary("excluded", ENODATA);
    }
    return std::nullopt;
}

// The directories that lead to the target, each from the first tree that has it.
std::vector<Node> trail_to(const Target& target, const std::vector<ServedTree*>& trees, Node last) {
    std::vector<Node> trail;
    const std::string& path = target.path;
    for (size_t end = path.find('/'); end != std::string::npos; end = path.find('/', end + 1)) {
        const std::string directory = path.substr(0, end);
        std::optional<Node> node;
        for (auto tree = trees.begin(); tree != trees.end() && !node; ++tree) {
            node = (*tree)->stat(directory);
            node = node && S_ISDIR(node->mode) ? node : std::nullopt;
        }
        if (!node) {
            throw Error(ENOENT, fmt::format("the directory {} is gone; make it first",
                                            quote(target.shown(directory))));
        }
        trail.push_back(std::move(*node));
    }
    last.name = path.empty() ? "." : path.substr(path.rfind('/') + 1);
    trail.push_back(std::move(last));
    return trail;
}

Json recover_target(const Invocation& invocation, const Target& target,
                    const std::vector<Node>& trail, const std::optional<Node>& present,
                    RestorePlan plan, Json result) {
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    plan.dry_run = invocation.has("--dry-run");
    recover(
        target.client.directory(), trail, present, std::move(plan),
        [&](const std::string& path) { return target.shown(path); }, result);
    return result;
}

}  // namespace

Standing standing_of(int directory, const std::string& name) {
    const Client client(open_at(directory, ".", O_PATH), name);
    const Json answer = client.call("explain", Json::object({{"name", name}}));
    return {.governed = answer["kind"].string() != "plain",
            .versioned = answer["history"]["versioned"].boolean()};
}

void recover(int directory, std::span<const Node> trail, const std::optional<Node>& present,
             RestorePlan plan, const std::function<std::string(const std::string&)>& shown,
             Json& result) {
    RestoreReport report;
    {
        const Interruptions interruptions;
        Progress progress(plan.dry_run ? "comparing" : "restoring");
        plan.advance = [&](uint64_t files, uint64_t bytes) {
            progress.add(files, bytes);
            return !interruptions.pending();
        };
        report = restore_trail(directory, trail, present, plan);
    }
    const Fd top(::openat(directory, ".", O_RDONLY | O_CLOEXEC));
    const bool created = std::ranges::count(report.findings, Kind::created, &Finding::kind) != 0;
    if (!plan.dry_run && created && top && ::syncfs(top.get()) < 0) {
        const int code = errno;
        report.findings.push_back(
            {Kind::failure, "", "cannot sync: " + std::generic_category().message(code), code});
    }

    result.set("dry_run", plan.dry_run);
    result.set("unchanged", report.unchanged);
    result.set("bytes", report.bytes);
    for (const Heading& heading : kHeadings) {
        Json items = Json::array();
        for (const Finding& finding : report.findings) {
            if (finding.kind != heading.kind) {
                continue;
            }
            Json item = Json::object({{"path", shown(finding.path)}});
            if (!heading.change) {
                item.set("message", finding.message);
            }
            if (finding.kind == Kind::failure) {
                item.set("errno", finding.code);
            }
            items.push(std::move(item));
        }
        result.set(heading.member, std::move(items));
    }
    if (const std::optional<Error> error = verdict(result, plan.present != nullptr)) {
        add_error(result, *error);
    }
}

Json restore(const Invocation& invocation) {
    refuse_together(invocation, {"--version", "--at"});
    refuse_together(invocation, {"--version", "--delete"});
    const bool by_time = invocation.has("--at");
    if (!by_time && !invocation.has("--version")) {
        throw Error(kUsageError, "say what to restore: --version N or --at TIME");
    }
    const int64_t number = by_time ? 0 : version_number(invocation.value("--version"));
    const AskedTime asked(invocation);
    int64_t time_ns = asked.time_ns();
    const Target target = Target::locate(invocation.operands.front());
    Json result = Json::object({{"path", target.shown()}});

    std::optional<Node> wanted;
    if (!by_time) {
        const Json version = target.version(number);
        wanted = node_of(version);
        time_ns = version["time_ns"].is_null() ? 0 : version["time_ns"].integer();
        result.set("version", number);
    }
    ServedTree past(target.client, service::at_word(time_ns));
    ServedTree deleted(target.client, std::string(service::kWordDeleted));
    ServedTree present(target.client, service::at_word(INT64_MAX));
    if (by_time) {
        wanted = past.stat(target.path);
        if (!wanted) {
            throw_absent(target, asked);
        }
        asked.report(past.time_ns(), result);
    }
    const std::vector<Node> trail =
        trail_to(target, by_time ? std::vector{&past} : std::vector{&deleted, &past}, *wanted);
    return recover_target(invocation, target, trail, present.stat(target.path),
                          {.past = past,
                           .present = &present,
                           .standing = standing_of,
                           .remove_newer = invocation.has("--delete")},
                          std::move(result));
}

Json undelete(const Invocation& invocation) {
    const Target target = Target::locate(invocation.operands.front());
    ServedTree deleted(target.client, std::string(service::kWordDeleted));
    const std::optional<Node> wanted = deleted.stat(target.path);
    if (!wanted) {
        throw Error(ENOENT,
                    fmt::format("history has nothing that was deleted at or under {}; for a "
                                "file that was overwritten, see \"qufs log\"",
                                quote(target.shown())));
    }
    return recover_target(invocation, target, trail_to(target, {&deleted}, *wanted), std::nullopt,
                          {.past = deleted}, Json::object({{"path", target.shown()}}));
}

std::string render_recovery(const Json& result) {
    const bool dry_run = result["dry_run"].boolean();
    std::vector<Row> rows;
    std::vector<std::string> totals;
    for (const Heading& heading : kHeadings) {
        const std::vector<Json>& items = result[heading.member].items();
        if (heading.change && !items.empty()) {
            totals.push_back(fmt::format("{} {}", items.size(), heading.member));
        }
        for (const Json& item : items) {
            const std::string path = shell_word(item["path"].string());
            if (!heading.change) {
                rows.push_back({heading.label, path + ": " + item["message"].string()});
            } else if (dry_run) {
                rows.push_back({heading.label, path});
            }
        }
    }
    if (result["unchanged"].integer() != 0) {
        totals.push_back(fmt::format("{} unchanged", result["unchanged"].integer()));
    }
    std::string subject = shell_word(result["path"].string());
    if (result.has("version")) {
        subject += fmt::format(", version {}", result["version"].integer());
    } else if (result.has("time_ns")) {
        subject += " as of " +
                   format_time(result[result.has("kept_ns") ? "kept_ns" : "time_ns"].integer());
    }
    if (result.has("kept_ns")) {
        rows.push_back({"warning", thinning_note(result)});
    }
    return columns(rows) + fmt::format("{}: {}{}\n", subject,
                                       totals.empty() ? "nothing restored" : join(totals),
                                       dry_run ? " (dry run: nothing was changed)" : "");
}

}  // namespace qufs::cli
