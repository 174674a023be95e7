// SPDX-License-Identifier: GPL-2.0-only
// The commands of history_protocol.hpp.
#include <fmt/core.h>
#include <sys/stat.h>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/archive.hpp"
#include "service/commands.hpp"
#include "service/history_protocol.hpp"
#include "service/view_word.hpp"

namespace qufs::service {
namespace {

constexpr size_t kVersionBatch = 64;

// A reply ends when it is large or has taken long, so that no sender holds a thread or much memory.
class Page {
  public:
    void add(Json item) {
        bytes_ += item.compact().size();
        items_.push(std::move(item));
    }

    [[nodiscard]] bool has_room() const {
        return bytes_ < kBytesMax && std::chrono::steady_clock::now() < end_;
    }

    [[nodiscard]] Json reply(const char* member, Json next) {
        Json object = Json::object({{"next", std::move(next)}});
        object.set(member, std::move(items_));
        return object;
    }

  private:
    static constexpr size_t kBytesMax = size_t{128} * 1024;

    Json items_ = Json::array();
    size_t bytes_ = 0;
    std::chrono::steady_clock::time_point end_ =
        std::chrono::steady_clock::now() + std::chrono::seconds(1);
};

template <typename Value>
Json or_null(const std::optional<Value>& value) {
    return value ? Json(*value) : Json();
}

Json time_to_json(const timespec& time) {
    return Json::object({{"seconds", time.tv_sec}, {"nanoseconds", time.tv_nsec}});
}

Json entry_to_json(const Call& call, const Sight& sight, const std::string& path,
                   const std::string& word) {
    const history::Attributes& attributes = sight.entry.attributes;
    const std::string_view content = sight.release.content;
    const bool has_bytes = content == kContentStored || content == kContentGenerated;
    const std::string_view relative =
        std::string_view(path).substr(call.request.path == "/" ? 0 : call.request.path.size());
    Json xattrs = Json::array();
    for (const auto& [name, value] : attributes.xattrs) {
        xattrs.push(Json::object({{"name", name}, {"value", value}}));
    }
    return Json::object(
        {{"name", split_path(path).name},
         {"mode", attributes.mode},
         {"uid", attributes.uid},
         {"gid", attributes.gid},
         {"size", attributes.size},
         {"links", attributes.links},
         {"device", attributes.device},
         {"atime", time_to_json(attributes.atime)},
         {"mtime", time_to_json(attributes.mtime)},
         {"file", fmt::format("{}-{}", sight.entry.file, sight.inode)},
         {"identity", std::to_string(sight.entry.file)},
         {"target", S_ISLNK(attributes.mode) ? Json(sight.entry.target) : Json()},
         {"xattrs", std::move(xattrs)},
         {"content", content.empty() ? Json() : Json(std::string(content))},
         {"source", has_bytes ? Json(fmt::format(QUFS_SUFFIX ".{}{}", word, relative)) : Json()},
         {"deleted", sight.entry.deleted.has_value()}});
}

std::string path_of(const Call& call, Archive& archive) {
    return archive.stored_path(path_beneath(call.request.path, call.arguments["path"].string()));
}

ViewWord word_of(const Call& call) {
    ViewWord word = ViewWord::parse(call.arguments["word"].string());
    if (word.kind != ViewWord::Kind::tree || word.is_base) {
        throw Error(EINVAL, fmt::format("{} is not a tree at one time",
                                        quote(call.arguments["word"].string())));
    }
    return word;
}

bool has(const Call& call, std::string_view argument) {
    return call.arguments.has(argument) && !call.arguments[argument].is_null();
}

Json version_to_json(const Call& call, Archive& archive, const std::string& path,
                     history::Version& version) {
    const Sight sight = archive.look(path, version);
    const std::optional<history::Moment> deleted = version.entry.deleted;
    Json object = entry_to_json(call, sight, path, version_word(version.number, sight.inode));
    object.set("id", version.number);
    object.set("time_ns", or_null(version.time_ns));
    object.set("author", or_null(version.author));
    object.set("current", version.current);
    object.set("deleted_ns", deleted ? Json(archive.history().time_of(*deleted)) : Json());
    object.set("path", version.path.empty() ? Json() : Json(version.path));
    return object;
}

}  // namespace

Json sync(const Call& call) {
    Keeper& keeper = call.parts.keeper;
    const Keeper::Synced synced = keeper.sync(
        has(call, "ticket") ? std::optional<uint64_t>(call.arguments["ticket"].integer())
                            : std::nullopt);
    return Json::object(
        {{"done", synced.done},
         {"ticket", synced.ticket},
         {"backlog_bytes", keeper.is_open() ? keeper.history().status().backlog_bytes : 0},
         {"uncut", synced.uncut}});
}

Json history_log(const Call& call) {
    Archive archive(call.parts, call.request);
    const std::string path = path_of(call, archive);
    const bool is_directory = S_ISDIR(archive.latest(path).entry.attributes.mode);
    uint64_t after =
        has(call, "after") ? std::max<int64_t>(call.arguments["after"].integer(), 0) : 0;
    const size_t limit = has(call, "limit") ? std::clamp<int64_t>(call.arguments["limit"].integer(),
                                                                  1, kVersionBatch)
                                            : kVersionBatch;
    history::Log log = archive.history().log(path, after, limit);
    if (log.count == 0) {
        throw Error(is_directory ? EISDIR : ENOENT,
                    fmt::format("{} has no versions: only regular files do", quote(path)));
    }
    Page page;
    for (history::Version& version : log.versions) {
        page.add(version_to_json(call, archive, path, version));
        after = version.number;
        if (!page.has_room()) {
            break;
        }
    }
    Json reply =
        page.reply("versions", after < log.count && !log.versions.empty() ? Json(after) : Json());
    reply.set("count", log.count);
    return reply;
}

Json history_stat(const Call& call) {
    Archive archive(call.parts, call.request);
    const std::string path = path_of(call, archive);
    const history::When when = word_of(call).when(archive.history());
    const std::string word = pinned_word(when);
    return Json::object({{"word", word},
                         {"time_ns", archive.history().time_of(when.moment)},
                         {"entry", entry_to_json(call, archive.look(path, when), path, word)}});
}

Json history_list(const Call& call) {
    Archive archive(call.parts, call.request);
    const std::string path = path_of(call, archive);
    const history::When when = word_of(call).when(archive.history());
    std::string after = has(call, "after") ? call.arguments["after"].string() : "";
    Page page;
    const bool is_complete =
        archive.list(path, when, R_OK | X_OK, after, [&](const history::Trail& trail) {
            after = trail.back().name;
            page.add(entry_to_json(call, archive.look(trail, when), join_path(path, after),
                                   pinned_word(when)));
            return page.has_room();
        });
    return page.reply("entries", is_complete ? Json() : Json(after));
}

}  // namespace qufs::service
