// SPDX-License-Identifier: GPL-2.0-only
// Each takes a "path" that is relative to the request's directory, and may be "".
#include <fmt/core.h>
#include <qufs/names.h>
#include <qufs/policy.h>

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/commands.hpp"

namespace qufs::service {
namespace {

constexpr size_t kPageFiles = 400;  // with the longest paths, this still fits a reply

std::string typed_path(const Call& call) {
    std::string path = call.request.path;
    for (const std::string_view name : split(call.arguments["path"].string(), "/")) {
        if (name == ".." || name.find('\0') != std::string_view::npos) {
            throw Error(EINVAL, fmt::format("cannot follow {} here", quote(name)));
        }
        path = name == "." ? path : join_path(path, name);
    }
    if (is_within(path, "/" QUFS_STATE_DIRECTORY)) {
        throw_errno("cannot find " + quote(path), ENOENT);
    }
    return path;
}

// Whether the source at one path may be what is shown at the other.
bool may_show(const std::string& source, const std::string& shown) {
    const auto [directory, name] = split_path(source);
    const PathParts sought = split_path(shown);
    const std::string stem = name.substr(0, qufs_name_stem(name.data(), name.size()));
    return directory == sought.directory &&
           (sought.name == stem ||
            stem == sought.name.substr(0, qufs_name_stem(sought.name.data(), sought.name.size())));
}

// The path as the lower has it, which for a logical name is that of its source.
std::string stored_path(const Call& call) {
    std::string path = typed_path(call);
    const auto [parent, name] = split_path(path);
    if (path == "/") {
        return path;
    }
    const Fd directory =
        open_beneath(call.parts.options.lower.get(), "." + parent, O_PATH | O_DIRECTORY);
    if (stat_at(directory.get(), name)) {
        return path;
    }
    const auto rules = call.parts.book.current();
    for (const DirectoryEntry& entry : list_directory(directory.get())) {
        const rules::Rule* rule = rules::match(rules->over(parent), entry.name);
        if (may_show(join_path(parent, entry.name), path) &&
            (qufs_name_is_container(entry.name.data(), entry.name.size()) ||
             (rule != nullptr && rule->renames))) {
            return join_path(parent, entry.name);
        }
    }
    throw_errno("cannot find " + quote(path), ENOENT);
}

// Likewise, but from what is cached or pinned, so that it needs no server.
std::string known_path(const Call& call) {
    std::string path = typed_path(call);
    const state::Entries pins = call.parts.pins.entries();
    if (path == "/" || pins.contains(path) || !call.parts.engine.cached(path).empty()) {
        return path;
    }
    const std::string parent = split_path(path).directory;
    const auto rules = call.parts.book.current();
    const auto is_it = [&](const std::string& source) {
        const rules::Rule* rule = rules::match(rules->over(parent), split_path(source).name);
        return may_show(source, path) &&
               (source.ends_with(QUFS_SUFFIX) || (rule != nullptr && rule->renames));
    };
    for (const auto& [pin, value] : pins) {
        if (is_it(pin)) {
            return pin;
        }
    }
    for (const policy::CachedFile& file : call.parts.engine.cached(parent)) {
        for (const std::string& source : {file.path, split_path(file.path).directory}) {
            if (is_it(source)) {
                return source;
            }
        }
    }
    return path;
}

Json file_to_json(const policy::CachedFile& file) {
    constexpr std::array kEvictions{"normally", "first", "last"};
    return Json::object({{"path", file.path.empty() ? Json() : Json(file.path)},
                         {"content", file.content.empty() ? Json() : Json(file.content)},
                         {"bytes", file.bytes},
                         {"evict", kEvictions.at(file.eviction)},
                         {"pinned", file.is_pinned}});
}

}  // namespace

// {"from"?} -> {"files", "next", "pins"}
Json cache_list(const Call& call) {
    const std::string path = known_path(call);
    const std::vector<policy::CachedFile> all = call.parts.engine.cached(path);
    size_t next = call.arguments.has("from") ? call.arguments["from"].integer() : 0;
    Json files = Json::array();
    for (; next < all.size() && files.items().size() < kPageFiles; ++next) {
        files.push(file_to_json(all[next]));
    }
    Json pins = Json::array();
    for (const auto& [pin, value] : call.parts.pins.entries()) {
        if (is_within(pin, path) || is_within(path, pin)) {
            pins.push(pin);
        }
    }
    return Json::object(
        {{"files", files}, {"pins", pins}, {"next", next < all.size() ? Json(next) : Json()}});
}

// {"pin"} -> {"path", "ticket"}
Json cache_fetch(const Call& call) {
    const std::string path = stored_path(call);
    if (call.arguments["pin"].boolean()) {
        call.parts.pins.change(path, "");
    }
    return Json::object({{"path", path}, {"ticket", call.parts.fetcher.request(path)}});
}

// {"ticket"} -> {"waiting", "files", "bytes", "failed", "failures"}
Json cache_progress(const Call& call) {
    const Fetcher::Progress progress =
        call.parts.fetcher.progress(call.arguments["ticket"].integer());
    return Json::object({{"waiting", progress.waiting},
                         {"files", progress.files},
                         {"bytes", progress.bytes},
                         {"failed", progress.failed},
                         {"failures", progress.failures}});
}

Json cache_unpin(const Call& call) {
    const std::string path = known_path(call);
    Json unpinned = Json::array();
    for (const auto& [pin, value] : call.parts.pins.entries()) {
        if (pin != path && is_within(path, pin)) {
            throw Error(EINVAL, fmt::format("{} is pinned as part of {}; unpin that", quote(path),
                                            quote(pin)));
        }
        if (is_within(pin, path)) {
            call.parts.pins.change(pin, std::nullopt);
            unpinned.push(pin);
        }
    }
    if (unpinned.items().empty()) {
        throw Error(ENOENT, fmt::format("nothing is pinned at or under {}", quote(path)));
    }
    return Json::object({{"unpinned", unpinned}});
}

// {"dry_run"}
Json cache_drop(const Call& call) {
    const std::string path = known_path(call);
    const bool dry_run = call.arguments["dry_run"].boolean();
    std::vector<policy::CachedFile> files = call.parts.engine.cached(path);
    const auto pinned = std::erase_if(files, [](const auto& file) { return file.is_pinned; });
    if (!dry_run) {
        files = call.parts.engine.drop(path, false);
        call.parts.module.invalidate(QUFS_FIELD_CACHE);
    }
    uint64_t bytes = 0;
    for (const policy::CachedFile& file : files) {
        bytes += file.bytes;
    }
    return Json::object({{"path", path},
                         {"files", files.size()},
                         {"bytes", bytes},
                         {"pinned", pinned},
                         {"dry_run", dry_run}});
}

}  // namespace qufs::service
