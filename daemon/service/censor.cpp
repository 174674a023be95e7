// SPDX-License-Identifier: GPL-2.0-only
#include "service/censor.hpp"

#include <fmt/core.h>
#include <qufs/names.h>
#include <qufs/served.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "policy/file_state.hpp"
#include "service/gate.hpp"
#include "service/history_protocol.hpp"

namespace qufs::service {
namespace {

using history::Trail;
using policy::SourceKind;

// The first byte of a key says what follows it.
constexpr char kStoredKey = 's';     // history's key
constexpr char kGeneratedKey = 'g';  // the engine's token
constexpr char kMissingKey = 'm';    // the end of a path, for the log

Release as_stored(const history::Entry& file, const std::string& path) {
    if (file.bytes == history::Bytes::readable) {
        return {kContentStored, kStoredKey + file.key, file.attributes.size};
    }
    return {file.bytes == history::Bytes::excluded ? kContentExcluded : kContentLost,
            kMissingKey +
                path.substr(path.size() - std::min<size_t>(path.size(), QUFS_SERVED_KEY_MAX - 1)),
            file.attributes.size};
}

std::optional<std::string> live_policy_file(int lower, const std::string& container) {
    Fd file;
    try {
        file = open_beneath(lower, "." + join_path(container, QUFS_POLICY_FILE), O_PATH);
    } catch (const Error& error) {
        if (error.code() == ENOENT || error.code() == ENOTDIR) {
            return std::nullopt;
        }
        throw;
    }
    if (!S_ISREG(stat_of(file.get()).st_mode)) {
        throw Error(EINVAL, QUFS_POLICY_FILE " is not a regular file");
    }
    return read_all(open_for_reading(file.get(), QUFS_POLICY_FILE).get(),
                    policy::kPolicyFileMaxBytes, QUFS_POLICY_FILE);
}

std::optional<std::string> old_policy_file(history::History& history, const std::string& container,
                                           history::When when) {
    const std::string path = join_path(container, QUFS_POLICY_FILE);
    const Trail trail = history.trail(path, when);
    if (!reaches(trail, path)) {
        return std::nullopt;
    }
    const history::Entry& file = trail.back();
    if (file.bytes != history::Bytes::readable ||
        file.attributes.size > policy::kPolicyFileMaxBytes) {
        throw Error(EIO, fmt::format("{} cannot be read as it was", quote(path)));
    }
    std::string text(file.attributes.size, '\0');
    history.read(file.key, 0, std::as_writable_bytes(std::span(text)));
    return text;
}

}  // namespace

Censor::Censor(Parts& parts, const Request& sender, bool trusts_nobody)
    : parts_(parts), sender_(sender), trusts_nobody_(trusts_nobody), rules_(parts.book.current()) {}

// That of the container which has this path now, and the last of the one that had it then: anyone
// may make a new container under the name of a deleted one.
std::vector<std::string> Censor::policy_files(const std::string& container,
                                              history::Moment moment) {
    history::History& history = parts_.keeper.history();
    std::vector<std::string> texts;
    const auto add = [&](const std::optional<std::string>& text) {
        if (text) {
            texts.push_back(*text);
        }
        return text.has_value();
    };
    add(live_policy_file(parts_.options.lower.get(), container));
    const Trail then = history.trail(container, {moment});
    if (!reaches(then, container)) {
        return texts;
    }
    const Trail now = Gate(history, sender_).now_of(then);
    if (const std::optional<history::Moment> deleted = now.back().deleted; !deleted) {
        add(live_policy_file(parts_.options.lower.get(), history::path_of(now)));
    } else if (!add(old_policy_file(history, container, {moment}))) {
        add(old_policy_file(history, container, {moment, true}));
    } else {
        add(old_policy_file(history, history::path_of(now), {*deleted, true}));
    }
    return texts;
}

std::vector<Censor::Governor> Censor::governors(const Places& places) {
    std::vector<Governor> found;
    for (const auto& place : places) {
        const std::string& path = place.first;
        const PathParts parts = split_path(path);
        const auto add = [&](SourceKind kind, const policy::Binding& binding) {
            if (std::ranges::none_of(found, [&](const Governor& other) {
                    return other.binding == binding && split_path(other.path).name == parts.name;
                })) {
                found.push_back({kind, path, binding});
            }
        };
        const std::string parent = split_path(parts.directory).name;
        if (qufs_name_is_container(parent.data(), parent.size())) {
            for (const std::string& text : policy_files(parts.directory, place.second)) {
                add(SourceKind::kInContainer, policy::parse_policy_file(text));
            }
        } else if (const rules::Rule* rule =
                       rules::match(rules_->over(parts.directory), parts.name)) {
            add(SourceKind::kImplicit, rule->binding);
        }
    }
    return found;
}

Release Censor::apply(const Governor& governor, const Release& input) {
    const policy::Past past{input.key, input.size, [&](uint64_t offset, std::span<char> buffer) {
                                read_released(parts_, input.key, offset, buffer);
                            }};
    const PathParts place = split_path(governor.path);
    const policy::Source source{.kind = governor.kind,
                                .name = place.name,
                                .rule = &governor.binding,
                                .directory_path = place.directory,
                                .past = &past};
    const policy::Presentation shown = parts_.engine.present(
        {.source = source,
         .caller = trusts_nobody_ ? policy::Caller() : parts_.caller_of(sender_),
         .machine = *parts_.monitor.current(),
         .view = QUFS_VIEW_RAW,
         .is_anonymous = trusts_nobody_});
    if (shown.kind == QUFS_CONTENT_STORED) {
        return input;
    }
    if (shown.kind == QUFS_CONTENT_GENERATED && !input.key.starts_with(kMissingKey)) {
        return {kContentGenerated, kGeneratedKey + shown.token,
                static_cast<uint64_t>(stat_of(shown.data.get()).st_size)};
    }
    return {kContentWithheld, {}, 0};
}

Release Censor::release(const history::Entry& file, const Places& places) {
    const std::string& path = places.begin()->first;
    try {
        Release release = as_stored(file, path);
        for (const Governor& governor : governors(places)) {
            release = release.content == kContentWithheld ? release : apply(governor, release);
        }
        return release;
    } catch (const Error& error) {
        // As with the live file, root can get at a policy file that does not work.
        if (sender_.uid == 0 && !trusts_nobody_ &&
            std::ranges::all_of(places, [](const auto& each) {
                return each.first.ends_with(QUFS_SUFFIX "/" QUFS_POLICY_FILE);
            })) {
            return as_stored(file, path);
        }
        if (error.what() != parts_.engine.statistics().last_failure) {
            parts_.log.warning(
                fmt::format("an old version of {} is withheld: {}", quote(path), error.what()));
        }
        return {kContentWithheld, {}, 0};
    }
}

void read_released(Parts& parts, std::string_view key, uint64_t offset, std::span<char> buffer) {
    const std::string_view rest = key.substr(std::min<size_t>(key.size(), 1));
    if (key.starts_with(kStoredKey)) {
        parts.keeper.history().read(rest, offset, std::as_writable_bytes(buffer));
    } else if (key.starts_with(kGeneratedKey)) {
        const Fd file = parts.engine.recall(rest);
        if (!file || ::pread(file.get(), buffer.data(), buffer.size(),
                             static_cast<off_t>(offset)) != std::ssize(buffer)) {
            throw Error(EIO,
                        "the generated form of an old version has left the cache; open it again");
        }
    } else {
        throw Error(EIO, fmt::format("that version of {} is lost, or was excluded", quote(rest)));
    }
}

}  // namespace qufs::service
