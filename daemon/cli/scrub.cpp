// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "cli/base/client.hpp"
#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "io/path.hpp"
#include "io/time.hpp"

namespace qufs::cli {
namespace {

Row row_of(const Json& thing) {
    std::string text;
    if (thing["live"].boolean()) {
        text = fmt::format("from byte {}", thing["offset"].integer());
    } else {
        text = thing["time_ns"].is_null()
                   ? "the version from before history"
                   : "the version saved " + format_time(thing["time_ns"].integer());
    }
    if (!thing["snapshots"].items().empty()) {
        text += "; in snapshots " + list_of(thing["snapshots"]);
    }
    return {"damaged", shell_word(thing["path"].string()) + ": " + text};
}

}  // namespace

// The daemon does the work, so it goes on when this command is interrupted.
Json scrub(const Invocation& invocation) {
    const Client client = Client::for_mount(invocation);
    const bool waits = !invocation.has("--stop") && !invocation.has("--background");
    Json result = client.call(invocation.has("--stop") ? "scrub stop" : "scrub start");
    Progress progress("scrubbing");
    while (waits && result["state"].string() == "running") {
        progress.set(result["bytes"].integer(), 0);
        result = client.call("scrub wait");
    }
    const std::string mount = client.mount_point();
    Json damaged = Json::array();
    for (Json thing : result["damaged"].items()) {
        thing.set("path", join_path(mount, std::string_view(thing["path"].string()).substr(1)));
        damaged.push(std::move(thing));
    }
    result.set("damaged", std::move(damaged));
    result.set("mount", mount);
    if (waits && result["state"].string() != "finished") {
        add_error(result,
                  Error(ECANCELED, result["state"].string() == "failed"
                                       ? "the scrub has failed: " + result["message"].string()
                                       : "the scrub was stopped; run this again to go on"));
    } else if (waits && result["bad_blocks"].integer() != 0) {
        add_error(result, Error(EIO,
                                "damage remains; replace each live file from a backup, and for "
                                "history unmount and run: qufs check --repair"));
    }
    return result;
}

std::string render_scrub(const Json& result) {
    std::vector<Row> rows{
        {"scrub", result["state"].string()},
        {"checked", fmt::format("{} in {} files and the store", size_of(result["bytes"]),
                                result["files"].integer())},
        {"repaired", fmt::format("{} blocks", result["repaired"].integer())},
        {"still bad", fmt::format("{} blocks", result["bad_blocks"].integer())}};
    if (result["reread_bytes"].integer() != 0) {
        rows.push_back({"read again", size_of(result["reread_bytes"]) + ", near the faults"});
    }
    for (const Json& thing : result["damaged"].items()) {
        rows.push_back(row_of(thing));
    }
    return columns(rows);
}

}  // namespace qufs::cli
