// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/deleted.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "history/query/inference.hpp"

namespace qufs::history {

Deleted::Place Deleted::root() {
    const Subject root = past_.root();
    return {past_.describe(root, moment_), root, {Source{NodeId::root, std::nullopt, true, {}}}};
}

// The latest first, and of the others only directories.
std::vector<LinkRow> Deleted::removals(const Place& directory, const std::string& name,
                                       bool listing) {
    std::vector<LinkRow> links;
    for (const Source& source : directory.sources) {
        if (listing && !source.listed) {
            continue;
        }
        catalog_.scan<LinkRow>(
            "WHERE parent = ? AND name = ? ORDER BY since DESC",
            [&](const LinkRow& link) {
                const bool swept = listing && source.removal;
                if (link.until > moment_ || link.ending != Ending::removed) {
                    // What went with a directory is what last had each name in it.
                    return !swept;
                }
                if (swept ? link.until >= source.removal->sweep &&
                                !is_incidental(link, source.last_creation)
                          : !listing || !is_backup(link)) {
                    links.push_back(link);
                }
                return !listing && catalog_.node(link.node).type == S_IFDIR;
            },
            source.directory, name);
    }
    std::ranges::sort(links, std::greater(), &LinkRow::until);
    return links;
}

// A name that was removed around the module. Its link is open until the next mount.
std::optional<LinkRow> Deleted::vanished(const Place& directory, const std::string& name,
                                         const std::optional<Subject>& standing) {
    for (const Source& source : directory.sources) {
        const bool gone = source.removal ? source.removal->ending == Ending::vanished : !standing;
        auto link = gone ? catalog_.first<LinkRow>(
                               "WHERE parent = ? AND name = ? AND since <= ? ORDER BY since DESC",
                               source.directory, name, moment_)
                         : std::nullopt;
        if (link && link->ending == Ending::vanished && link->until <= moment_ &&
            (source.removal || catalog_.node(link->node).gone != kForever)) {
            link->sweep = link->until;
            return link;
        }
        if (link && link->until == kForever) {
            link->ending = Ending::vanished;
            link->until = link->sweep = std::max(moment_, Moment{link->since.value + 1});
            return link;
        }
    }
    return std::nullopt;
}

bool Deleted::leads_to_any(NodeId directory) {
    std::vector<NodeId> pending{directory};
    while (!pending.empty()) {
        const NodeId next = pending.back();
        pending.pop_back();
        bool found = false;
        catalog_.scan<LinkRow>(
            "WHERE parent = ? AND since <= ?",
            [&](const LinkRow& link) {
                if (link.until <= moment_) {
                    found = link.ending == Ending::removed && !is_backup(link);
                } else if (catalog_.node(link.node).type == S_IFDIR) {
                    pending.push_back(link.node);
                }
                return !found;
            },
            next, moment_);
        if (found) {
            return true;
        }
        catalog_.yield();
    }
    return false;
}

std::optional<Deleted::Place> Deleted::child(const Place& directory, const std::string& name,
                                             bool listing) {
    Place place;
    const auto standing =
        directory.standing ? past_.child(*directory.standing, name, moment_) : std::nullopt;
    if (standing && standing->node && standing->type() == S_IFDIR) {
        place.standing = standing;
        place.sources.push_back({standing->node->id, std::nullopt, true, {}});
    }
    std::vector<LinkRow> links = removals(directory, name, listing);
    if (auto link = vanished(directory, name, standing)) {
        links.insert(links.begin(), std::move(*link));
    }
    for (const LinkRow& link : links) {
        if (catalog_.node(link.node).type == S_IFDIR) {
            place.sources.push_back(
                {link.node, link, &link == links.data(), last_creation_in(catalog_, link.node)});
        }
    }

    const bool removed_directory = !links.empty() && catalog_.node(links[0].node).type == S_IFDIR;
    // By name, a standing directory is found regardless, since only that shows what vanished in it.
    if (place.standing && !removed_directory &&
        ((!listing && links.empty()) || leads_to_any(place.sources[0].directory))) {
        place.entry = past_.describe(*place.standing, moment_);
        return place;
    }
    if (links.empty()) {
        return std::nullopt;
    }
    const LinkRow& link = links[0];
    place.entry = past_.describe(past_.subject(link.node, name),
                                 std::max(before(link.sweep), catalog_.node(link.node).born));
    place.entry.deleted = link.until;
    const bool with_directory = std::ranges::any_of(directory.sources, [&](const Source& source) {
        return source.removal && source.directory == link.parent;
    });
    if (listing && !with_directory && place.entry.bytes == Bytes::excluded) {
        return std::nullopt;
    }
    return place;
}

}  // namespace qufs::history
