// SPDX-License-Identifier: GPL-2.0-only
#include "service/gate.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"
#include "service/permission.hpp"

namespace qufs::service {
namespace {

using history::Entry;
using history::NodeId;
using history::Trail;

constexpr size_t kRememberedMax = 16;

std::span<const Entry> way_to(const Trail& trail) {
    return std::span(trail).first(trail.size() - 1);
}

}  // namespace

bool reaches(const Trail& trail, std::string_view path) {
    return trail.size() == split(path, "/").size() + 1;
}

bool is_live(const Trail& trail) {
    return std::ranges::none_of(trail,
                                [](const Entry& entry) { return entry.deleted.has_value(); });
}

bool Gate::passes(std::span<const Entry> way) const {
    return std::ranges::all_of(way, [this](const Entry& entry) {
        return !S_ISDIR(entry.attributes.mode) || permits(entry.attributes, sender_, X_OK);
    });
}

unsigned Gate::rights_to(const Entry& entry) const {
    return (permits(entry.attributes, sender_, R_OK) ? R_OK : 0U) |
           (permits(entry.attributes, sender_, X_OK) ? X_OK : 0U);
}

// What has never changed is still under the same names, in the nearest directory that has.
Trail Gate::now_of(std::span<const Entry> then) {
    size_t known = then.size();
    while (known > 0 && then[known - 1].node == NodeId::none) {
        --known;
    }
    Trail now;
    if (known > 0) {
        const Entry& anchor = then[known - 1];
        const auto remembered = directories_.find(anchor.node);
        now = remembered != directories_.end() ? remembered->second
                                               : history_.whereabouts(anchor.node);
        if (now.empty()) {
            throw Error(EIO, "history does not know what became of " + quote(anchor.name));
        }
        if (S_ISDIR(anchor.attributes.mode) && directories_.size() < kRememberedMax) {
            directories_.try_emplace(anchor.node, now);
        }
    }
    now.insert(now.end(), then.begin() + static_cast<ptrdiff_t>(known), then.end());
    return now;
}

Trail Gate::latest_of(const std::string& path) {
    if (latest_.size() >= kRememberedMax) {
        latest_.clear();
    }
    const auto known = latest_.find(path);
    return (known != latest_.end() ? known : latest_.emplace(path, history_.latest(path)).first)
        ->second;
}

// Most editors save by making a new file, so protecting one file must protect those before it.
std::vector<Trail> Gate::heirs(const Trail& then, const std::string& path) {
    if (Trail latest = latest_of(path);
        reaches(latest, path) && is_live(latest) && latest.back().file == then.back().file) {
        return {std::move(latest)};
    }
    std::vector<Trail> found;
    std::set<std::string> seen{path};
    std::vector<std::string> pending{path};
    const auto follow = [&](const Trail& trail) {
        found.push_back(now_of(trail));
        if (std::string place = history::path_of(found.back());
            !is_live(found.back()) && seen.insert(place).second) {
            pending.push_back(std::move(place));
        }
    };
    follow(then);
    while (!pending.empty() && found.size() < kHeirsMax) {
        const std::string next = std::move(pending.back());
        pending.pop_back();
        if (const Trail latest = latest_of(next); reaches(latest, next)) {
            found.push_back(latest);
            if (!is_live(latest)) {
                follow(latest);
            }
        }
    }
    return found;
}

std::optional<unsigned> Gate::rights(const Trail& then, const std::string& path) {
    const Entry& object = then.back();
    unsigned rights = rights_to(object);
    if (admits_all()) {
        return rights;
    }
    const Trail latest = latest_of(path);
    if (!passes(way_to(then)) || !passes(reaches(latest, path) ? way_to(latest) : latest)) {
        return std::nullopt;
    }
    for (size_t count = 2; count < then.size(); ++count) {
        if (then[count - 1].node != NodeId::none && !passes(now_of(std::span(then).first(count)))) {
            return std::nullopt;
        }
    }

    // It may have been moved, or its directory opened, only once these bytes were gone from it.
    if (object.overwritten && object.node != NodeId::none) {
        const Trail last = history_.trail(object.node, *object.overwritten);
        rights = passes(way_to(last)) ? rights : 0;
    }

    // An old program may be run though the new one may not, but a directory must still be open.
    const bool is_directory = S_ISDIR(object.attributes.mode);
    const std::vector<Trail> later = heirs(then, path);
    for (const Trail& heir : later) {
        if (!is_directory || S_ISDIR(heir.back().attributes.mode)) {
            rights &= rights_to(heir.back()) | (is_directory ? 0U : X_OK);
            rights = passes(way_to(heir)) ? rights : 0;
        }
    }
    return later.size() < kHeirsMax && (is_directory || (rights & R_OK) != 0) ? rights : 0;
}

bool Gate::grants(const Trail& directory, unsigned wanted) {
    return !directory.empty() &&
           (rights(directory, history::path_of(directory)).value_or(0) & wanted) == wanted;
}

}  // namespace qufs::service
