// SPDX-License-Identifier: GPL-2.0-only
// Erasing a path's past from a mount, and from the snapshots of its clones.
#include <fmt/core.h>

#include <algorithm>

#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "cli/history/target.hpp"
#include "cli/snapshot/line.hpp"
#include "cli/sync.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

struct Erased {
    bool is_known = false;
    bool is_live = false;
    int64_t versions = 0;
    Json snapshots = Json::array();
    Json clones = Json::array();
    Json others = Json::array();
};

Json erase(const Client& client, const std::string& path, bool dry_run, Erased& erased) {
    Json reply = client.run_job("forget", Json::object({{"path", path}, {"dry_run", dry_run}}));
    erased.is_known |= reply["known"].boolean();
    erased.versions += reply["versions"].integer();
    return reply;
}

// The path is from the clone's top. Its line has only what the clone has written itself.
Json erase_in_clone(const Family& family, const Clone& clone, const std::string& path, bool dry_run,
                    Erased& erased) {
    Json reply = erase(family.line(clone.id), path, dry_run, erased);
    const auto is_clone = [&](const Json& listed) { return listed.string() == clone.path; };
    if (reply["versions"].integer() > 0 && std::ranges::none_of(erased.clones.items(), is_clone)) {
        erased.clones.push(clone.path);
    }
    for (const Json& other : reply["others"].items()) {
        erased.others.push(clone.path + other.string().substr(other.string().find('/', 1)));
    }
    return reply;
}

Erased erase_everywhere(const Target& target, bool dry_run) {
    Erased erased;
    const Json reply = erase(target.client, target.path, dry_run, erased);
    const std::string mount = target.client.mount_point();
    erased.is_live = reply["live"].boolean();
    erased.snapshots = reply["snapshots"];
    erased.clones = reply["clones"];
    for (const Json& path : reply["others"].items()) {
        erased.others.push(join_path(mount, std::string_view(path.string()).substr(1)));
    }
    for (const Json& path : reply["copies"].items()) {
        erased.others.push(path.string().starts_with('/') ? path.string()
                                                          : join_path(mount, path.string()));
    }
    if (!dry_run) {
        sync_seals(target.client);  // a seal has parity of what its file last held
    }
    const Family family(target.client);
    for (const Clone& clone : family.clones()) {
        erase_in_clone(family, clone, reply["path"].string().substr(1), dry_run, erased);
    }
    return erased;
}

Json result_of(const std::string& shown, bool dry_run, const Erased& erased) {
    Json result = Json::object({{"path", shown},
                                {"dry_run", dry_run},
                                {"versions", erased.versions},
                                {"snapshots", erased.snapshots},
                                {"clones", erased.clones},
                                {"live", erased.is_live},
                                {"others", erased.others}});
    if (!erased.is_known) {
        add_error(result,
                  Error(ENOENT,
                        fmt::format(
                            "history has nothing at {}{}", quote(shown),
                            dry_run ? "" : "; its freed space has been overwritten all the same")));
    }
    return result;
}

}  // namespace

Json forget(const Invocation& invocation) {
    const std::string& typed = invocation.operands.front();
    const bool dry_run = invocation.has("--dry-run");
    const auto [directory, name] = split_path(typed);
    const std::optional<Line> line = Line::of_clone(directory);
    const auto target = line ? std::nullopt : std::optional(Target::locate(typed));
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const Progress progress("erasing");
    if (target) {
        return result_of(target->shown(), dry_run, erase_everywhere(*target, dry_run));
    }
    Erased erased;
    const Family& family = line.value().family.value();
    const std::string path = join_path(real_path(directory), name).substr(line->top.size() + 1);
    const Json reply = erase_in_clone(family, family.clone(line->clone), path, dry_run, erased);
    erased.is_live = reply["live"].boolean();
    erased.snapshots = reply["snapshots"];
    return result_of(typed, dry_run, erased);
}

std::string render_forget(const Json& result) {
    if (result.has("error")) {
        return "";
    }
    std::vector<Row> rows{{result["dry_run"].boolean() ? "would erase" : "erased",
                           fmt::format("{} versions of {}", result["versions"].integer(),
                                       shell_word(result["path"].string()))}};
    for (const char* kind : {"snapshots", "clones"}) {
        if (!result[kind].items().empty()) {
            rows.push_back({fmt::format("from {}", kind), list_of(result[kind])});
        }
    }
    if (result["live"].boolean()) {
        rows.push_back(
            {"warning", "what is there now stays, and history will keep it when it changes"});
    }
    for (const Json& path : result["others"].items()) {
        rows.push_back({"also in", shell_word(path.string())});
    }
    return columns(rows);
}

}  // namespace qufs::cli
