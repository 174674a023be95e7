// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/walker.hpp"

#include <algorithm>

#include "integrity/seals.hpp"
#include "io/path.hpp"

namespace qufs::integrity {

Walker::Walker(int lower, const std::string& top, std::string after)
    : lower_(lower), after_(std::move(after)) {
    enter(top);
}

void Walker::enter(const std::string& path) {
    const Fd place = find_in_lower(lower_, path);
    std::vector<DirectoryEntry> entries;
    try {
        if (place && S_ISDIR(stat_of(place.get()).st_mode)) {
            entries = list_directory(place.get());
        }
    } catch (const Error&) {
        return;
    }
    if (after_ != path && is_within(after_, path)) {
        const std::string_view rest =
            std::string_view(after_).substr(path == "/" ? 1 : path.size() + 1);
        const std::string_view reached = rest.substr(0, rest.find('/'));
        std::erase_if(entries, [&](const DirectoryEntry& entry) {
            return entry.name < reached || entry.name == rest;
        });
    }
    std::ranges::sort(entries, std::greater(), &DirectoryEntry::name);
    levels_.push_back({path, std::move(entries)});
}

std::optional<std::string> Walker::next() {
    while (!levels_.empty()) {
        Level& level = levels_.back();
        if (level.rest.empty()) {
            levels_.pop_back();
            continue;
        }
        const DirectoryEntry entry = std::move(level.rest.back());
        level.rest.pop_back();
        std::string path = join_path(level.path, entry.name);
        if (entry.type == DT_DIR || entry.type == DT_UNKNOWN) {
            enter(path);
        }
        if (entry.type == DT_REG || entry.type == DT_UNKNOWN) {
            return path;
        }
    }
    return std::nullopt;
}

}  // namespace qufs::integrity
