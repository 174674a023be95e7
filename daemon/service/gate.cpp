// SPDX-License-Identifier: GPL-2.0-only
#include "service/gate.hpp"

#include <sys/stat.h>

#include <algorithm>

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

std::optional<unsigned> Gate::rights(const Trail& then, const std::string& path) {
    const Entry& object = then.back();
    unsigned rights = rights_to(object);
    if (admits_all()) {
        return rights;
    }
    const Trail latest = history_.latest(path);
    const bool has_latest = reaches(latest, path);
    if (!passes(way_to(then)) || !passes(has_latest ? way_to(latest) : latest)) {
        return std::nullopt;
    }
    for (size_t count = 2; count < then.size(); ++count) {
        if (then[count - 1].node != NodeId::none && !passes(now_of(std::span(then).first(count)))) {
            return std::nullopt;
        }
    }

    // An old program may be run though the new one may not, but a directory must still be open.
    const bool is_directory = S_ISDIR(object.attributes.mode);
    const auto limit_to = [&](const Entry& other) {
        rights &= rights_to(other) | (is_directory ? 0U : X_OK);
    };
    if (has_latest && (!is_directory || S_ISDIR(latest.back().attributes.mode))) {
        limit_to(latest.back());
    }
    const bool has_stayed =
        has_latest && latest.back().file == object.file &&
        std::ranges::none_of(latest, [](const Entry& entry) { return entry.deleted.has_value(); });
    if (!has_stayed) {
        const Trail now = now_of(then);
        limit_to(now.back());
        rights = passes(way_to(now)) ? rights : 0;
    }
    return is_directory || (rights & R_OK) != 0 ? rights : 0;
}

bool Gate::grants(const Trail& directory, unsigned wanted) {
    return !directory.empty() &&
           (rights(directory, history::path_of(directory)).value_or(0) & wanted) == wanted;
}

}  // namespace qufs::service
