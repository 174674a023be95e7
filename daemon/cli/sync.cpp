// SPDX-License-Identifier: GPL-2.0-only
#include "cli/sync.hpp"

#include <fmt/core.h>

#include "cli/base/job.hpp"

namespace qufs::cli {

int64_t sync_seals(const Client& client) {
    Json reply = Json::object({{"ticket", 0}});
    do {
        reply = client.call("seal sync", Json::object({{"ticket", reply["ticket"]}}));
    } while (!reply["done"].boolean());
    return reply["unsealed"].integer();
}

Json sync(const Invocation& invocation) {
    const Client client = Client::for_mount(invocation);
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    Progress progress("syncing");
    int64_t most_bytes = 0;
    Json reply = client.call("sync");
    while (!reply["done"].boolean()) {
        const int64_t backlog_bytes = reply["backlog_bytes"].integer();
        most_bytes = std::max(most_bytes, backlog_bytes);
        progress.set(most_bytes - backlog_bytes, most_bytes);
        reply = client.call("sync", Json::object({{"ticket", reply["ticket"]}}));
    }
    Json result = Json::object({{"mount", client.mount_point()}, {"uncut", reply["uncut"]}});
    if (const int64_t unsealed = sync_seals(client); unsealed != 0) {
        add_error(
            result,
            Error(EIO, fmt::format("{} protected files could not be sealed; see \"qufs status\"",
                                   unsealed)));
    }
    return result;
}

std::string render_sync(const Json& result) {
    const int64_t uncut = result["uncut"].integer();
    return uncut == 0 ? ""
                      : fmt::format(
                            "synced, except for open files that could not be given a "
                            "version yet: {}\n",
                            uncut);
}

}  // namespace qufs::cli
