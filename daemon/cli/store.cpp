// SPDX-License-Identifier: GPL-2.0-only
// The commands that work on the store: defrag, shrink, reclaim and forget.
#include <fmt/core.h>

#include "cli/job.hpp"
#include "cli/render.hpp"
#include "cli/target.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

// Adds the store's sizes, from before and after.
Json rearrange(const Invocation& invocation, const std::string& command, const char* label) {
    const Client client = Client::for_mount(invocation);
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const auto sizes = [&] {
        const Json history = client.call("status")["history"];
        return history.has("store") ? history["store"] : Json();
    };
    const Json before = sizes();
    Progress progress(label);
    Json result =
        client.run_job(command, Json::object({{"dry_run", invocation.has("--dry-run")}}),
                       [&](const Json& step) { progress.set(step["moved_bytes"].integer(), 0); });
    result.set("mount", client.mount_point());
    result.set("dry_run", invocation.has("--dry-run"));
    result.set("before", before);
    result.set("after", sizes());
    return result;
}

std::string in_mount(const std::string& mount, const std::string& path) {
    return join_path(mount, std::string_view(path).substr(1));
}

}  // namespace

Json store_defrag(const Invocation& invocation) {
    return rearrange(invocation, "store defrag", "defragmenting");
}

std::string render_store_defrag(const Json& result) {
    return fmt::format(
        "{} {}; the versions are in {} pieces, and {} in {}\n",
        result["dry_run"].boolean() ? "would move" : "moved", size_of(result["moved_bytes"]),
        result[result["dry_run"].boolean() ? "extents_before" : "extents_after"].integer(),
        result["dry_run"].boolean() ? "would be" : "were",
        result[result["dry_run"].boolean() ? "extents_after" : "extents_before"].integer());
}

Json store_shrink(const Invocation& invocation) {
    return rearrange(invocation, "store shrink", "shrinking");
}

std::string render_store_shrink(const Json& result) {
    std::vector<Row> rows{{"", "occupies", "ends at"}};
    for (const char* when : {"before", "after"}) {
        if (const Json& store = result[when]; !store.is_null()) {
            rows.push_back({when, size_of(store["bytes"]), size_of(store["end_bytes"])});
        }
    }
    return columns(rows);
}

Json reclaim(const Invocation& invocation) {
    const Client client = Client::for_mount(invocation);
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const int64_t pending_bytes = client.call("status")["usage"]["pending_bytes"].integer();
    Progress progress("freeing");
    client.run_job("reclaim", Json::object(), [&](const Json& step) {
        progress.set(std::max<int64_t>(pending_bytes - step["pending_bytes"].integer(), 0),
                     pending_bytes);
    });
    return Json::object(
        {{"mount", client.mount_point()}, {"usage", client.call("status")["usage"]}});
}

std::string render_reclaim(const Json& /*result*/) {
    return "";
}

Json forget(const Invocation& invocation) {
    const Target target = Target::locate(invocation.operands.front());
    const bool dry_run = invocation.has("--dry-run");
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const Progress progress("erasing");
    const Json reply = target.client.run_job(
        "forget", Json::object({{"path", target.path}, {"dry_run", dry_run}}));
    const std::string mount = target.client.mount_point();
    Json others = Json::array();
    for (const Json& path : reply["others"].items()) {
        others.push(in_mount(mount, path.string()));
    }
    for (const Json& path : reply["copies"].items()) {
        others.push(path.string().starts_with('/') ? path.string()
                                                   : join_path(mount, path.string()));
    }
    Json result = Json::object({{"path", target.shown()},
                                {"dry_run", dry_run},
                                {"versions", reply["versions"]},
                                {"snapshots", reply["snapshots"]},
                                {"clones", reply["clones"]},
                                {"live", reply["live"]},
                                {"others", others}});
    if (!reply["known"].boolean()) {
        add_error(result,
                  Error(ENOENT,
                        fmt::format(
                            "history has nothing at {}{}", quote(target.shown()),
                            dry_run ? "" : "; its freed space has been overwritten all the same")));
    }
    return result;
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
