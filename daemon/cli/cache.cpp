// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <filesystem>

#include "cli/base/client.hpp"
#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/path.hpp"

namespace qufs::cli {
namespace {

// A path as the deepest directory that root can reach, which on NFS need not be its own, and the
// rest.
class Place {
  public:
    explicit Place(const Invocation& invocation) : client_(locate(invocation, rest_)) {}

    Json call(const std::string& command, Json arguments = Json::object()) const {
        arguments.set("path", rest_);
        return client_.call("cache " + command, arguments);
    }

  private:
    static Client locate(const Invocation& invocation, std::string& rest) {
        if (invocation.operands.empty()) {
            return Client::at_directory(Client::for_mount(invocation).mount_point());
        }
        const std::string& typed = invocation.operands.front();
        std::error_code unreachable;
        std::string path =
            std::filesystem::is_symlink(typed, unreachable) ? real_path(typed) : typed;
        while (true) {
            Fd directory(::open(path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
            const PathParts parts = split_path(path);
            if (directory || parts.directory == path) {
                return {std::move(directory), typed};
            }
            rest = parts.name + (rest.empty() ? "" : "/") + rest;
            path = parts.directory;
        }
    }

    std::string rest_;
    Client client_;
};

Json fetch(const Invocation& invocation, bool pins) {
    const Place place(invocation);
    const Json started = place.call("fetch", Json::object({{"pin", pins}}));
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    Progress progress("fetching");
    Json state;
    do {
        state = place.call("progress", Json::object({{"ticket", started["ticket"]}}));
        progress.set(state["bytes"].integer(), 0);
    } while (state["waiting"].integer() != 0);
    Json result = Json::object({{"path", started["path"]},
                                {"pinned", pins},
                                {"files", state["files"]},
                                {"bytes", state["bytes"]},
                                {"failures", state["failures"]}});
    if (const int64_t failed = state["failed"].integer(); failed != 0) {
        add_error(result, Error(EIO, fmt::format("files that could not be cached: {}", failed)));
    }
    return result;
}

}  // namespace

Json cache_list(const Invocation& invocation) {
    const Place place(invocation);
    Json files = Json::array();
    Json page = Json::object({{"next", 0}});
    while (!page["next"].is_null()) {
        page = place.call("list", Json::object({{"from", page["next"]}}));
        for (const Json& file : page["files"].items()) {
            files.push(file);
        }
    }
    return Json::object({{"files", files}, {"pins", page["pins"]}});
}

Json cache_fetch(const Invocation& invocation) {
    return fetch(invocation, false);
}

Json cache_pin(const Invocation& invocation) {
    return fetch(invocation, true);
}

Json cache_unpin(const Invocation& invocation) {
    return Place(invocation).call("unpin");
}

Json cache_drop(const Invocation& invocation) {
    return Place(invocation).call("drop", Json::object({{"dry_run", invocation.has("--dry-run")}}));
}

std::string render_cache_list(const Json& result) {
    std::vector<Row> rows{{"SIZE", "EVICT", "CONTENT", "PATH"}};
    for (const Json& file : result["files"].items()) {
        rows.push_back({size_of(file["bytes"]),
                        file["pinned"].boolean() ? "pinned" : file["evict"].string(),
                        file["content"].is_null() ? "copy" : file["content"].string(),
                        file["path"].is_null() ? "-" : shell_word(file["path"].string())});
    }
    std::string text = rows.size() == 1 ? "nothing is cached\n" : columns(rows);
    for (const Json& pin : result["pins"].items()) {
        text += fmt::format("pinned: {}\n", shell_word(pin.string()));
    }
    return text;
}

std::string render_cache_fetch(const Json& result) {
    std::vector<Row> failures;
    for (const Json& failure : result["failures"].items()) {
        failures.push_back({"failed:", failure.string()});
    }
    return columns(failures) + fmt::format("{} {}; files added to the cache: {} ({})\n",
                                           result["pinned"].boolean() ? "pinned" : "fetched",
                                           shell_word(result["path"].string()),
                                           result["files"].integer(), size_of(result["bytes"]));
}

std::string render_cache_unpin(const Json& result) {
    return fmt::format("unpinned {}\n", list_of(result["unpinned"]));
}

std::string render_cache_drop(const Json& result) {
    const int64_t pinned = result["pinned"].integer();
    return fmt::format("files {}: {} ({}){}\n",
                       result["dry_run"].boolean() ? "to be dropped" : "dropped",
                       result["files"].integer(), size_of(result["bytes"]),
                       pinned != 0 ? fmt::format("; pinned, and so kept: {}", pinned) : "");
}

}  // namespace qufs::cli
