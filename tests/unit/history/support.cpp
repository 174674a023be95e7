// SPDX-License-Identifier: GPL-2.0-only
#include "support.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <random>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::test {

using history::Entry;
using history::History;

namespace {

constexpr size_t kPage = 3;

std::shared_ptr<const std::string> shared(std::string bytes) {
    return std::make_shared<const std::string>(std::move(bytes));
}

void add(Picture& picture, SimulatedLower& lower, const std::string& path) {
    const auto node = lower.at(path);
    picture[path] = {node->attributes,
                     shared(S_ISREG(node->attributes.mode) ? lower.bytes(path) : node->target),
                     node->id.generation};
    for (const auto& [name, inode] : node->entries) {
        add(picture, lower, join_path(path, name));
    }
}

std::string describe(const history::Attributes& attributes) {
    std::string text =
        fmt::format("mode {:o}, owner {}:{}, mtime {}", attributes.mode, attributes.uid,
                    attributes.gid, nanoseconds_of(attributes.mtime));
    for (const history::Xattr& xattr : attributes.xattrs) {
        text += fmt::format(", {}={}", xattr.name, xattr.value);
    }
    return text + (attributes.xattrs_known ? "" : ", unknown xattrs");
}

void add(Picture& picture, History& history, history::When when, const std::string& path,
         const Entry& entry) {
    const history::Trail trail = history.trail(path, when);
    if (history::path_of(trail) != path || trail.back().attributes.mode != entry.attributes.mode) {
        throw Error(EINVAL, "the trail of " + quote(path) + " disagrees with its listing");
    }
    picture[path] = {
        entry.attributes,
        shared(S_ISREG(entry.attributes.mode) ? bytes_of(history, entry) : entry.target),
        entry.file};
    std::string after;
    for (size_t count = kPage; S_ISDIR(entry.attributes.mode) && count == kPage;) {
        const std::vector<Entry> page = history.list(path, when, after, kPage);
        for (const Entry& child : page) {
            add(picture, history, when, join_path(path, child.name), child);
            after = child.name;
        }
        count = page.size();
    }
}

std::string brief(const std::string& bytes) {
    return fmt::format("{} bytes, {}", bytes.size(), quote(bytes.substr(0, 16)));
}

}  // namespace

int64_t mark_time(SimulatedMachine& machine) {
    constexpr int64_t kApart = 1000;
    machine.lower->advance(2 * kApart);
    return machine.lower->now_ns() - kApart;
}

Picture picture_of(SimulatedLower& lower) {
    const auto lock = lower.lock();
    Picture picture;
    add(picture, lower, "/");
    return picture;
}

Picture picture_of(History& history, history::When when, const std::string& path) {
    Picture picture;
    if (const history::Trail trail = history.trail(path, when); history::path_of(trail) == path) {
        add(picture, history, when, path, trail.back());
    }
    return picture;
}

Picture picture_at(History& history, int64_t time_ns) {
    return picture_of(history, {history.moment_at(time_ns)});
}

Picture subtree(Picture picture, const std::string& path) {
    std::erase_if(picture, [&](const auto& item) { return !is_within(item.first, path); });
    return picture;
}

std::string difference(const Picture& expected, const Picture& found) {
    std::map<uint64_t, uint64_t> ours;
    std::map<uint64_t, uint64_t> theirs;
    for (const auto& [path, item] : expected) {
        const auto place = found.find(path);
        if (place == found.end()) {
            return quote(path) + " is missing";
        }
        const Item& other = place->second;
        if (*item.bytes != *other.bytes) {
            return fmt::format("{} has {}, not {}", quote(path), brief(*other.bytes),
                               brief(*item.bytes));
        }
        if (!item.any_attributes && describe(item.attributes) != describe(other.attributes)) {
            return fmt::format("{} has {}, not {}", quote(path), describe(other.attributes),
                               describe(item.attributes));
        }
        if (ours.emplace(item.file, other.file).first->second != other.file ||
            theirs.emplace(other.file, item.file).first->second != item.file) {
            return quote(path) + " has the wrong hard links";
        }
    }
    for (const auto& [path, item] : found) {
        if (!expected.contains(path)) {
            return quote(path) + " should not be there";
        }
    }
    return "";
}

std::string bytes_of(History& history, const Entry& entry) {
    if (entry.bytes != history::Bytes::readable) {
        return entry.bytes == history::Bytes::excluded ? kExcluded : kLost;
    }
    try {
        return read_entry(history, entry);
    } catch (const Error& error) {
        if (error.code() != EIO) {
            throw;
        }
        return kLost;
    }
}

std::vector<history::Version> log_of(History& history, const std::string& path) {
    std::vector<history::Version> versions;
    for (;;) {
        const history::Log page = history.log(path, versions.size(), kPage);
        for (const history::Version& version : page.versions) {
            versions.push_back(version);
            if (version.number != versions.size()) {
                throw Error(EINVAL, "the versions of " + quote(path) + " are misnumbered");
            }
        }
        if (page.versions.size() < kPage) {
            if (page.count != versions.size()) {
                throw Error(EINVAL, "the versions of " + quote(path) + " are miscounted");
            }
            return versions;
        }
    }
}

Strings versions_of(History& history, const std::string& path) {
    Strings versions;
    for (const history::Version& version : log_of(history, path)) {
        versions.push_back(bytes_of(history, version.entry));
    }
    return versions;
}

Strings logged(const SimulatedMachine& machine, std::string_view text) {
    Strings lines = machine.messages;
    std::erase_if(lines, [&](const std::string& line) { return line.find(text) == line.npos; });
    return lines;
}

std::unique_ptr<History> open_offline(SimulatedMachine& machine) {
    history::Hooks hooks = machine.hooks();
    hooks.flush = nullptr;
    auto history = std::make_unique<History>(machine.parts(), Access::read_only,
                                             history::Settings{}, hooks, machine.log);
    history->sync();
    return history;
}

Strings findings(SimulatedMachine& machine) {
    const history::CheckReport report = history::check(machine.parts(), false, machine.log);
    Strings found = report.problems;
    for (const history::DamagedVersion& version : report.damaged) {
        found.push_back(version.path + ": " + version.cause);
    }
    return found;
}

void remove_catalog(const SimulatedMachine& machine) {
    std::filesystem::remove(machine.directory.path / "catalog.db");
    std::filesystem::remove(machine.directory.path / "catalog.db-wal");
}

std::map<std::string, std::string> state_files(const SimulatedMachine& machine) {
    std::map<std::string, std::string> files;
    for (const auto& entry :
         std::filesystem::recursive_directory_iterator(machine.directory.path)) {
        const std::string name = entry.path().lexically_relative(machine.directory.path);
        files[name] =
            entry.is_symlink() ? std::filesystem::read_symlink(entry).native()
            : entry.is_directory()
                ? ""
                : read_all(open_at(AT_FDCWD, entry.path(), O_RDONLY).get(), size_t{1} << 30U, name);
    }
    return files;
}

}  // namespace qufs::test
