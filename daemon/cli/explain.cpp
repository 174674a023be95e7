// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>
#include <qufs/types.h>

#include <cstdlib>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

// The executable that a shell would run, by the path that the kernel would report.
std::string find_program(const std::string& name) {
    if (name.find('/') != std::string::npos) {
        return ::access(name.c_str(), F_OK) == 0 ? real_path(name) : name;
    }
    const char* search_path = std::getenv("PATH");
    for (const std::string_view directory : split(search_path != nullptr ? search_path : "", ":")) {
        if (const std::string path = join_path(directory, name);
            ::access(path.c_str(), X_OK) == 0) {
            return real_path(path);
        }
    }
    return name;
}

// The name itself need not exist for us: it may be one that only the other caller is shown.
PathParts locate(const std::string& path) {
    struct stat status {};
    const bool is_link = ::lstat(path.c_str(), &status) == 0 && S_ISLNK(status.st_mode);
    const std::string target = is_link ? real_path(path) : path;
    PathParts parts = split_path(target);
    const bool is_directory = ::stat(target.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
    if (is_directory && !parts.name.ends_with(QUFS_SUFFIX)) {
        return {target, "."};
    }
    return parts;
}

std::string render_shown(const Json& shown) {
    const std::string& content = shown["content"].string();
    const std::string origin = shell_word(shown["origin"].string());
    std::string text = shell_word(shown["name"].string()) + ": ";
    if (content == "stored") {
        text += origin + " as stored";
    } else {
        text += content == "generated" ? "generated from " + origin : "withheld";
    }
    if (shown.has("reason") && !shown["reason"].string().empty()) {
        text += " (" + shown["reason"].string() + ')';
    }
    return text;
}

std::string render_edits(const Json& shown) {
    const Json& refused = shown["edits_refused"];
    if (refused.items().size() == QUFS_EDIT_KINDS) {
        return "all refused";
    }
    if (shown["edits_allowed"].items().size() == QUFS_EDIT_KINDS) {
        return "all allowed";
    }
    const bool some_asked =
        refused.items().size() + shown["edits_allowed"].items().size() < QUFS_EDIT_KINDS;
    return fmt::format("refused: {}{}", refused.items().empty() ? "none" : list_of(refused),
                       some_asked ? "; some depend on the range" : "");
}

}  // namespace

Json explain(const Invocation& invocation) {
    const PathParts path = locate(invocation.operands.front());
    Json arguments = Json::object({{"name", path.name}});
    if (invocation.has("--user")) {
        arguments.set("user", invocation.value("--user"));
    }
    if (invocation.has("--program")) {
        arguments.set("program", find_program(invocation.value("--program")));
    }
    return Client::at_directory(path.directory).call("explain", arguments);
}

std::string render_explain(const Json& result) {
    const Json& caller = result["caller"];
    const std::string& kind = result["kind"].string();
    std::vector<Row> rows{
        {"path", result["path"].string()},
        {"caller",
         std::string(trim(fmt::format("{} (uid {}) running {}", caller["user"].string(),
                                      caller["uid"].integer(), caller["program"].string())))},
        {"kind", kind == "plain" ? kind : kind + " quFile"}};
    if (!result["view"].string().empty()) {
        rows.push_back({"view", result["view"].string()});
    }
    if (!result["rule"].is_null()) {
        rows.push_back({"rule", render_rule(result["rule"])});
    } else if (!result["policy"].is_null()) {
        rows.push_back({"policy", result["policy"].string()});
    }
    for (const Json& shown : result["shown"].items()) {
        rows.push_back({"sees", render_shown(shown)});
        rows.push_back({"edits", render_edits(shown)});
    }
    if (kind != "plain" && result["shown"].items().empty()) {
        rows.push_back({"sees", "nothing"});
    }
    if (!result["context_read"].items().empty()) {
        rows.push_back({"depends on", list_of(result["context_read"])});
    }
    rows.push_back({"why", result["reason"].string()});
    if (result.has("history") && !result["history"].is_null()) {
        const Json& history = result["history"];
        rows.push_back({"history", (history["versioned"].boolean() ? "kept: " : "not kept: ") +
                                       history["reason"].string()});
    }
    return columns(rows);
}

}  // namespace qufs::cli
