// SPDX-License-Identifier: GPL-2.0-only
// The snapshot commands.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "cli/history/recover.hpp"
#include "cli/history/target.hpp"
#include "cli/snapshot/comparison.hpp"
#include "cli/snapshot/directory_tree.hpp"
#include "cli/snapshot/line.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "service/history_protocol.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::cli {
namespace {

constexpr std::string_view kSchedulePrefix = "snapshots.";
// By Difference::Kind.
constexpr std::array kChanges{"added", "removed", "modified", "updated", "renamed", "unreadable"};

Json list_of(const Line& line, bool has_sizes) {
    return line.client.call("snapshot list", Json::object({{"sizes", has_sizes}}))["snapshots"];
}

const Json& find(const Json& snapshots, const std::string& name) {
    std::vector<std::string> names;
    for (const Json& snapshot : snapshots.items()) {
        if (names.emplace_back(snapshot["name"].string()) == name) {
            return snapshot;
        }
    }
    constexpr ptrdiff_t kShownMax = 12;
    const bool is_cut = std::ssize(names) > kShownMax;
    names.erase(names.begin(), is_cut ? names.end() - kShownMax : names.begin());
    throw Error(ENOENT, fmt::format("there is no snapshot {}; {}{}", quote(name),
                                    names.empty() ? "none has been made"
                                    : is_cut      ? "the latest are: "
                                                  : "there are: ",
                                    join(names)));
}

// The one that this operand names, or without that the latest.
Json chosen(const Line& line, const Invocation& invocation, size_t operand) {
    const Json snapshots = list_of(line, false);
    if (invocation.operands.size() > operand) {
        return find(snapshots, invocation.operands[operand]);
    }
    if (snapshots.items().empty()) {
        throw Error(ENOENT, fmt::format("{} has no snapshots", quote(line.top)));
    }
    return snapshots.items().back();
}

std::string word_of(const std::string& name) {
    return name.empty() ? service::at_word(INT64_MAX)
                        : std::string(service::kWordSnapshotPrefix) + name;
}

// With no name it is the present.
std::unique_ptr<Tree> tree_of(const Line& line, const std::string& name) {
    if (line.family) {
        return std::make_unique<DirectoryTree>(name.empty()
                                                   ? open_at(AT_FDCWD, line.top, O_PATH)
                                                   : line.family->open_snapshot(line.clone, name));
    }
    auto tree = std::make_unique<ServedTree>(line.client, word_of(name));
    std::ignore = tree->stat("");
    return tree;
}

// All that it replaces or removes is in the snapshot that is made first, excluded files too.
void roll_back(const Line& line, const std::string& name, bool dry_run, Json& result) {
    const int64_t start_ns = current_time_ns();
    std::string undo;
    if (!dry_run) {
        const Json taken =
            line.client.run_job("snapshot create", Json::object({{"prefix", "before-rollback"}}));
        undo = taken["name"].string();
        if (taken["uncut"].integer() != 0) {
            line.client.run_job("snapshot delete", Json::object({{"name", undo}}));
            throw Error(EBUSY,
                        "a write that does not end keeps a file from being saved first, so "
                        "nothing was rolled back; try again");
        }
    }
    result.set("undo", dry_run ? Json() : Json(undo));
    ServedTree past(line.client, word_of(name));
    ServedTree present(line.client, word_of(undo));
    const std::optional<Node> wanted = past.stat("");
    if (!wanted) {
        throw Error(ENOENT,
                    fmt::format("{} is not in the snapshot {}", quote(line.top), quote(name)));
    }
    const auto standing = [&](int directory, const std::string& file) {
        Standing found = standing_of(directory, file);
        const auto status = stat_at(directory, file);
        found.versioned |= status && nanoseconds_of(status->st_ctim) < start_ns;
        return found;
    };
    recover(
        line.client.directory(), {&*wanted, 1}, present.stat(""),
        {.past = past,
         .present = &present,
         .standing = standing,
         .remove_newer = true,
         .dry_run = dry_run},
        [&](const std::string& path) {
            return path.empty() ? line.top : join_path(line.top, path);
        },
        result);
}

}  // namespace

Json snapshot_create(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    const Progress progress("making the snapshot");
    Json result = line.client.run_job("snapshot create",
                                      invocation.operands.size() > 1
                                          ? Json::object({{"name", invocation.operands[1]}})
                                          : Json::object({{"prefix", ""}}));
    result.set("mount", line.top);
    return result;
}

std::string render_snapshot_create(const Json& result) {
    const int64_t uncut = result["uncut"].integer();
    return fmt::format("made the snapshot {}\n", shell_word(result["name"].string())) +
           (uncut == 0 ? ""
                       : fmt::format("it has {} files as they were at their last version, since "
                                     "a write to each would not end\n",
                                     uncut));
}

Json snapshot_list(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    return Json::object({{"mount", line.top}, {"snapshots", list_of(line, true)}});
}

std::string render_snapshot_list(const Json& result) {
    std::vector<Row> rows{{"name", "made", "holds alone", "schedule"}};
    for (const Json& snapshot : result["snapshots"].items()) {
        const Json& bytes = snapshot["exclusive_bytes"];
        rows.push_back({snapshot["name"].string(), format_time(snapshot["time_ns"].integer()),
                        bytes.is_null() ? "-" : size_of(bytes),
                        snapshot["schedule"].is_null() ? "-" : snapshot["schedule"].string()});
    }
    return rows.size() == 1 ? "no snapshots\n" : columns(rows);
}

Json snapshot_diff(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    const std::string from = chosen(line, invocation, 1)["name"].string();
    const std::string to =
        invocation.operands.size() > 2 ? chosen(line, invocation, 2)["name"].string() : "";
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    Progress progress("comparing");
    Json changes = Json::array();
    for (const Difference& found :
         compare(*tree_of(line, from), *tree_of(line, to), [&] { progress.add(1, 0); })) {
        changes.push(Json::object({{"change", kChanges.at(static_cast<size_t>(found.kind))},
                                   {"path", found.path},
                                   {"from", found.from.empty() ? Json() : Json(found.from)},
                                   {"directory", found.is_directory}}));
    }
    return Json::object({{"mount", line.top},
                         {"from", from},
                         {"to", to.empty() ? Json() : Json(to)},
                         {"changes", changes}});
}

std::string render_snapshot_diff(const Json& result) {
    std::vector<Row> rows;
    for (const Json& change : result["changes"].items()) {
        const auto shown = [&](const Json& path) {
            return shell_word(path.string() + (change["directory"].boolean() ? "/" : ""));
        };
        rows.push_back({change["change"].string(),
                        (change["from"].is_null() ? "" : shown(change["from"]) + " -> ") +
                            shown(change["path"])});
    }
    return columns(rows);
}

Json snapshot_rollback(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    const Json snapshot = chosen(line, invocation, 1);
    const bool dry_run = invocation.has("--dry-run");
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    Json result = Json::object(
        {{"path", line.top}, {"snapshot", snapshot["name"]}, {"time_ns", snapshot["time_ns"]}});
    if (!line.family || dry_run) {
        roll_back(line, snapshot["name"].string(), dry_run, result);
        return result;
    }
    // overlayfs must not see its upper folder change.
    line.family->unmount(line.clone);
    try {
        roll_back(line, snapshot["name"].string(), false, result);
    } catch (const Error&) {
        line.family->mount(line.clone);
        throw;
    }
    line.family->mount(line.clone);
    return result;
}

std::string render_snapshot_rollback(const Json& result) {
    return render_recovery(result) +
           (result["undo"].is_null()
                ? ""
                : fmt::format("to undo it, run: qufs snapshot rollback {} {}\n",
                              shell_word(result["path"].string()),
                              shell_word(result["undo"].string())));
}

Json snapshot_delete(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    const bool dry_run = invocation.has("--dry-run");
    const Json snapshots = list_of(line, dry_run);
    Json deleted = Json::array();
    std::vector<std::string> names;
    for (auto name = invocation.operands.begin() + 1; name != invocation.operands.end(); ++name) {
        if (std::ranges::count(names, *name) == 0) {
            deleted.push(find(snapshots, names.emplace_back(*name)));
        }
    }
    for (const std::string& name : dry_run ? std::vector<std::string>() : names) {
        line.client.run_job("snapshot delete", Json::object({{"name", name}}));
    }
    return Json::object({{"mount", line.top}, {"dry_run", dry_run}, {"deleted", deleted}});
}

std::string render_snapshot_delete(const Json& result) {
    std::string text;
    for (const Json& snapshot : result["deleted"].items()) {
        const Json& bytes = snapshot["exclusive_bytes"];
        text += fmt::format("{} the snapshot {}{}\n",
                            result["dry_run"].boolean() ? "would delete" : "deleted",
                            shell_word(snapshot["name"].string()),
                            bytes.is_null() ? "" : ", which alone holds " + size_of(bytes));
    }
    return text;
}

Json snapshot_schedule(const Invocation& invocation) {
    const Line line = Line::locate(invocation);
    std::vector<std::pair<std::string, std::string>> wanted;
    for (size_t index = 1; index < invocation.operands.size(); ++index) {
        const std::string& word = invocation.operands[index];
        const size_t sign = word.find('=');
        if (sign == std::string::npos) {
            throw Error(kUsageError,
                        fmt::format("{} is not PERIOD=COUNT, such as hourly=4", quote(word)));
        }
        wanted.emplace_back(std::string(kSchedulePrefix) + word.substr(0, sign),
                            word.substr(sign + 1));
    }
    Json reply = line.client.call("config show");
    for (const auto& [key, count] : wanted) {
        if (count != "0" || reply["config"].has(key)) {
            reply = line.client.call(
                "config change",
                Json::object({{"key", key}, {"value", count == "0" ? Json() : Json(count)}}));
        }
    }
    Json schedules = Json::array();
    for (const auto& [key, entry] : reply["config"].members()) {
        if (key.starts_with(kSchedulePrefix)) {
            schedules.push(Json::object(
                {{"period", key.substr(kSchedulePrefix.size())},
                 {"count", parse_number<int64_t>(trim(entry["value"].string())).value_or(0)}}));
        }
    }
    return Json::object({{"mount", line.top}, {"schedules", schedules}});
}

std::string render_snapshot_schedule(const Json& result) {
    std::vector<Row> rows;
    for (const Json& schedule : result["schedules"].items()) {
        rows.push_back(
            {schedule["period"].string(), fmt::format("keeps {}", schedule["count"].integer())});
    }
    return rows.empty() ? "no schedules\n" : columns(rows);
}

}  // namespace qufs::cli
