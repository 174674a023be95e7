// SPDX-License-Identifier: GPL-2.0-only
// The commands that work on the store: defrag, shrink and reclaim.
#include <fmt/core.h>

#include "cli/base/client.hpp"
#include "cli/base/job.hpp"
#include "cli/base/render.hpp"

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

}  // namespace qufs::cli
