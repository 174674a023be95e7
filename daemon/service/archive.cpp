// SPDX-License-Identifier: GPL-2.0-only
#include "service/archive.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "service/history_protocol.hpp"
#include "service/narrowing.hpp"
#include "service/sources.hpp"

namespace qufs::service {
namespace {

using history::Entry;
using history::Moment;
using history::NodeId;
using history::Trail;
using history::When;

constexpr size_t kBatch = 64;
constexpr size_t kDepthMax = 256;
// A file with more names than this cannot be shown to be free of every rule.
constexpr size_t kPathsMax = 1024;

[[noreturn]] void refuse(const std::string& path, int code) {
    throw_errno(fmt::format("cannot find {} in history", quote(path)), code);
}

Trail parent_of(const Trail& trail) {
    return {trail.begin(), trail.end() - 1};
}

bool is_state_directory(std::string_view directory, std::string_view name) {
    return directory == "/" && name == QUFS_STATE_DIRECTORY;
}

// It may have been made after a version that it governed, so it is looked for where it last was.
void add_deleted_container(history::History& history, const Trail& heir, Censor::Places& places) {
    if (heir.size() < 2) {
        return;
    }
    const Entry& parent = heir[heir.size() - 2];
    if (!parent.deleted || !qufs_name_is_container(parent.name.data(), parent.name.size())) {
        return;
    }
    const Moment last = just_before(*parent.deleted);
    const Trail way = parent.node == NodeId::none ? Trail() : history.trail(parent.node, last);
    places.emplace(
        way.empty() ? history::path_of(heir) : join_path(history::path_of(way), heir.back().name),
        last);
}

// As getxattr() would.
void keep_readable(std::vector<history::Xattr>& xattrs, const Request& sender, unsigned rights) {
    std::erase_if(xattrs, [&](const history::Xattr& xattr) {
        if (xattr.name.starts_with("trusted.")) {
            return !sender.has(QUFS_REQUEST_ADMIN);
        }
        return !xattr.name.starts_with("system.") && !xattr.name.starts_with("security.") &&
               (rights & R_OK) == 0;
    });
}

}  // namespace

std::string path_beneath(std::string path, std::string_view relative) {
    for (const std::string_view name : split(relative, "/")) {
        if (name == "." || name == ".." || name.find('\0') != std::string_view::npos ||
            is_state_directory(path, name)) {
            refuse(std::string(relative), ENOENT);
        }
        if (name.size() > QUFS_NAME_MAX || path.size() + name.size() >= QUFS_PATH_MAX) {
            refuse(std::string(relative), ENAMETOOLONG);
        }
        path = join_path(path, name);
    }
    if (static_cast<size_t>(std::ranges::count(path, '/')) > kDepthMax) {
        throw Error(ENAMETOOLONG,
                    fmt::format("history is served to a depth of {} directories", kDepthMax));
    }
    return path;
}

// While ingest has failed, history cannot tell what has since been moved out of a user's reach.
Archive::Archive(Parts& parts, const Request& sender, bool is_base)
    : parts_(parts),
      sender_(sender),
      history_(parts.keeper.history()),
      gate_(history_, sender),
      censor_(parts, sender, is_base),
      is_base_(is_base) {
    if (!parts.keeper.catch_up() && !gate_.admits_all()) {
        throw Error(
            EAGAIN,
            "history has stopped, and meanwhile only root may read it; see \"qufs status\"");
    }
}

uint64_t Archive::number_for(std::string_view first, std::string_view second) const {
    constexpr size_t kDigits = 15;
    return std::stoull(policy::digest_of({parts_.salt, first, second}).substr(0, kDigits), nullptr,
                       16) +
           1;
}

// The trail is that of the path, and may fall short of it.
unsigned Archive::admit(const Trail& trail, const std::string& path) {
    if (trail.empty()) {
        refuse(path, ENOENT);
    }
    const std::optional<unsigned> rights = gate_.rights(trail, history::path_of(trail));
    const bool is_closed =
        S_ISDIR(trail.back().attributes.mode) && (rights.value_or(0) & X_OK) == 0;
    if (!rights || (!reaches(trail, path) && is_closed)) {
        refuse(path, EACCES);
    }
    if (!reaches(trail, path)) {
        refuse(path, ENOENT);
    }
    return *rights;
}

// Whether the directory granted this when the end of the trail was deleted from it.
bool Archive::was_open(const Trail& trail, unsigned wanted) {
    const std::optional<Moment> deleted = trail.back().deleted;
    if (!deleted || trail.size() < 2 || gate_.admits_all()) {
        return true;
    }
    return gate_.grants(history_.trail(trail[trail.size() - 2].node, just_before(*deleted)),
                        wanted);
}

// Likewise, when the whole path last existed.
bool Archive::was_last_open(const Trail& latest, unsigned wanted) {
    std::optional<Moment> end;
    for (const Entry& entry : latest) {
        if (entry.deleted && (!end || *entry.deleted < *end)) {
            end = entry.deleted;
        }
    }
    if (!end || gate_.admits_all()) {
        return true;
    }
    const Entry& parent = latest[latest.size() - 2];
    const std::optional<Moment> deleted = latest.back().deleted;
    if (deleted && parent.node != NodeId::none) {
        return was_open(latest, wanted);
    }
    const std::string path = history::path_of(latest);
    const Trail then = history_.trail(path, {just_before(*end)});
    return reaches(then, path) && gate_.grants(parent_of(then), wanted);
}

Sight Archive::show(const Trail& then, const std::string& path, Moment moment, unsigned rights) {
    Sight sight{then.back(), rights};
    sight.entry.key.clear();
    keep_readable(sight.entry.attributes.xattrs, sender_, rights);
    const Entry& file = then.back();
    if (is_base_) {
        narrow(sight.entry.attributes, then, gate_.heirs(then, path));
    }
    if (!S_ISREG(file.attributes.mode)) {
        return sight;
    }

    const std::vector<std::string> held = file.node == NodeId::none
                                              ? std::vector<std::string>()
                                              : history_.paths(file.node, moment, kPathsMax);
    const std::vector<Trail> heirs = gate_.heirs(then, path);
    Censor::Places places{{path, moment}, {history::path_of(then), moment}};
    for (const std::string& other : held) {
        places.emplace(other, moment);
    }
    for (const Trail& heir : heirs) {
        places.emplace(history::path_of(heir), moment);
        add_deleted_container(history_, heir, places);
    }
    sight.release = censor_.release(file, places);
    if ((held.size() >= kPathsMax || heirs.size() >= Gate::kHeirsMax) &&
        !parts_.book.current()->rules.empty()) {
        sight.release = {kContentWithheld, {}, 0};
    }
    sight.entry.attributes.size = sight.release.size;
    // In a clone, a file's number must not change when history takes its bytes over.
    sight.inode = is_base_ ? number_for(path, std::to_string(moment.value))
                           : number_for(std::to_string(file.file), sight.release.key);
    if ((rights & R_OK) == 0) {
        sight.release = {kContentWithheld, {}, sight.release.size};
    }
    // An empty file is never read, so one whose bytes are missing must fail to open.
    const bool has_bytes =
        sight.release.content == kContentStored || sight.release.content == kContentGenerated;
    if (sight.release.content == kContentWithheld || (!has_bytes && sight.release.size == 0)) {
        sight.access = 0;
    }
    return sight;
}

Sight Archive::look(const std::string& path, When when) {
    return look(history_.trail(path, when), path, when);
}

Sight Archive::look(const Trail& trail, When when) {
    return look(trail, history::path_of(trail), when);
}

Sight Archive::look(const Trail& trail, const std::string& path, When when) {
    const unsigned rights = admit(trail, path);
    if (!was_open(trail, X_OK)) {
        refuse(path, ENOENT);
    }
    const std::optional<Moment> deleted = trail.back().deleted;
    return show(trail, path, deleted ? just_before(*deleted) : when.moment, rights);
}

bool Archive::list(const std::string& path, When when, unsigned wanted, std::string after,
                   const EntryVisitor& visit) {
    Trail trail = history_.trail(path, when);
    const unsigned rights = admit(trail, path);
    if (!was_open(trail, X_OK)) {
        refuse(path, ENOENT);
    }
    if (!S_ISDIR(trail.back().attributes.mode) || (rights & wanted) != wanted) {
        refuse(path, S_ISDIR(trail.back().attributes.mode) ? EACCES : ENOTDIR);
    }
    trail.emplace_back();
    for (size_t count = kBatch; count == kBatch;) {
        std::vector<Entry> batch = history_.list(path, when, after, kBatch);
        count = batch.size();
        for (Entry& entry : batch) {
            after = entry.name;
            trail.back() = std::move(entry);
            if (!is_state_directory(path, after) && was_open(trail, wanted) && !visit(trail)) {
                return false;
            }
        }
    }
    return true;
}

Sight Archive::latest(const std::string& path) {
    const Trail trail = history_.latest(path);
    const unsigned rights = admit(trail, path);
    if (!was_last_open(trail, X_OK)) {
        refuse(path, ENOENT);
    }
    Sight sight{trail.back(), rights};
    sight.entry.key.clear();
    sight.entry.attributes.size = 0;
    sight.entry.attributes.xattrs.clear();
    return sight;
}

void Archive::names(const std::string& path, std::string after, const NameVisitor& visit) {
    const Sight directory = latest(path);
    if (S_ISDIR(directory.entry.attributes.mode) && (directory.access & R_OK) == 0) {
        refuse(path, EACCES);
    }
    const auto is_visible = [&](const std::string& name) {
        if (gate_.admits_all()) {
            return true;
        }
        const std::string child = join_path(path, name);
        const Trail trail = history_.latest(child);
        return reaches(trail, child) && was_last_open(trail, R_OK);
    };
    for (size_t count = kBatch; count == kBatch;) {
        const std::vector<std::string> batch = history_.names(path, after, kBatch);
        count = batch.size();
        for (const std::string& name : batch) {
            after = name;
            if (!is_state_directory(path, name) && is_visible(name) && !visit(name)) {
                return;
            }
        }
    }
}

Sight Archive::look(const std::string& path, history::Version& version) {
    // Thinning may have left that moment's tree with no such path.
    Trail then = history_.trail(version.path, {version.moment});
    if (!reaches(then, version.path)) {
        then = version.entry.node == NodeId::none
                   ? Trail()
                   : history_.trail(version.entry.node, version.moment);
    }
    std::optional<unsigned> rights;
    if (then.size() > 1) {
        std::string name = std::move(then.back().name);
        then.back() = version.entry;
        then.back().name = std::move(name);
        rights = gate_.rights(then, path);
    }
    if (!rights) {
        version = {.number = version.number,
                   .entry = {},
                   .moment = {},
                   .path = {},
                   .time_ns = {},
                   .author = {},
                   .current = version.current};
        Sight sight{.entry = {},
                    .release = {kContentWithheld, {}, 0},
                    .inode = number_for(path, std::to_string(version.number))};
        sight.entry.attributes.mode = S_IFREG;
        return sight;
    }
    if (!could_learn(then, path)) {
        version.path.clear();
    }
    Sight sight = show(then, path, version.moment, *rights);
    if (sight.release.content == kContentWithheld) {
        version.author.reset();
    }
    return sight;
}

// In a directory that may be searched but not listed, a name is as good as a password.
bool Archive::could_learn(const Trail& trail, const std::string& known) {
    for (Trail way = trail; !is_within(known, history::path_of(way));) {
        way.pop_back();
        if (!gate_.grants(way, R_OK)) {
            return false;
        }
    }
    return true;
}

std::string Archive::stored_path(const std::string& path) {
    if (const Trail latest = history_.latest(path); reaches(latest, path) && is_live(latest)) {
        return path;
    }
    const auto [directory, name] = split_path(path);
    if (!gate_.grants(history_.latest(directory), X_OK)) {
        return path;
    }
    try {
        const Fd parent =
            open_beneath(parts_.options.lower.get(), "." + directory, O_PATH | O_DIRECTORY);
        const auto rules = parts_.book.current();
        const Sources sources(parent.get(), directory, false, *rules);
        // A logical name begins with its container's stem.
        for (size_t length = name.size(); length > 0; --length) {
            const auto found = sources.open({name.substr(0, length) + QUFS_SUFFIX, DT_DIR});
            if (!found) {
                continue;
            }
            const policy::Answer answer = parts_.engine.resolve(
                {found->source, parts_.caller_of(sender_), *parts_.monitor.current(), ""});
            for (const policy::Shown& shown : answer.shown) {
                if (name == shown.wire.name) {
                    return join_path(join_path(directory, found->source.name),
                                     shown.representation);
                }
            }
        }
    } catch (const Error&) {
        return path;  // the directory is gone, or the policy has failed and said so
    }
    return path;
}

}  // namespace qufs::service
