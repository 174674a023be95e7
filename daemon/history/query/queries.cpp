// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/queries.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "history/query/deleted.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr size_t kBatchMin = 256;
constexpr size_t kBatchMax = 65536;
constexpr size_t kClimbMax = 16384;  // directories above a file

// A result that is found again whenever ingest has moved on, as it may while the lock is let go.
template <typename Find>
class Current {
  public:
    Current(Catalog& catalog, Find find)
        : catalog_(catalog),
          find_(std::move(find)),
          position_(catalog.head().position),
          value_(find_()) {}

    const auto& get() {
        if (std::exchange(position_, catalog_.head().position) != catalog_.head().position) {
            value_ = find_();
        }
        return value_;
    }

  private:
    Catalog& catalog_;
    Find find_;
    uint64_t position_;
    std::invoke_result_t<Find> value_;
};

// The first `limit` results of pick(name), for the names that source(after, count) gives.
template <typename Result>
std::vector<Result> gather(Catalog& catalog, std::string after, size_t limit, auto source,
                           auto pick) {
    std::vector<Result> results;
    for (size_t batch = std::clamp(limit, kBatchMin, kBatchMax); results.size() < limit;
         batch = std::min(2 * batch, kBatchMax)) {
        const std::vector<std::string> names = source(after, batch);
        for (auto name = names.begin(); name != names.end() && results.size() < limit; ++name) {
            if (std::optional<Result> result = pick(*name)) {
                results.push_back(std::move(*result));
            }
            catalog.yield();
        }
        if (names.size() < batch) {
            break;
        }
        after = names.back();
    }
    return results;
}

void require_directory(const std::string& path, size_t walked, uint32_t mode) {
    if (!S_ISDIR(mode)) {
        throw_errno(quote(path), ENOTDIR);
    }
    if (walked <= split(path, "/").size()) {
        throw_errno(quote(path), ENOENT);
    }
}

std::vector<Deleted::Place> walk(Deleted& tree, const std::string& path) {
    std::vector<Deleted::Place> places{tree.root()};
    for (const std::string_view name : split(path, "/")) {
        auto next = tree.child(places.back(), std::string(name), false);
        if (!next) {
            break;
        }
        places.push_back(std::move(*next));
    }
    return places;
}

}  // namespace

std::string path_of(const Trail& trail) {
    std::string path;
    for (size_t index = 1; index < trail.size(); ++index) {
        path += "/" + trail[index].name;
    }
    return path.empty() ? "/" : path;
}

Moment Queries::moment_at(int64_t time_ns) {
    const auto lock = catalog_.lock();
    const HeadRow& head = catalog_.head();
    const Moment moment = context_.moment_of(time_ns);
    if (moment >= head.thinned) {
        return moment;
    }
    if (const auto mark =
            catalog_.first<MarkRow>("WHERE moment <= ? ORDER BY moment DESC", moment)) {
        return mark->moment;
    }
    if (head.floor != kAlways) {
        throw Error(ENODATA, "history from that long ago has been given up for space");
    }
    return moment;  // before history began
}

Log Queries::log(const std::string& path, uint64_t after, size_t limit) {
    const auto lock = catalog_.lock();
    return lineage_.log(path, after, limit);
}

Trail Queries::trail(const std::string& path, When when) {
    const auto lock = catalog_.lock();
    Trail trail;
    if (!when.deleted) {
        for (const Subject& subject : past_.walk(path, when.moment)) {
            trail.push_back(past_.describe(subject, when.moment));
        }
        return trail;
    }
    Deleted tree(catalog_, past_, when.moment);
    for (Deleted::Place& place : walk(tree, path)) {
        trail.push_back(std::move(place.entry));
    }
    return trail;
}

std::vector<Entry> Queries::list_deleted(const std::string& path, Moment moment,
                                         const std::string& after, size_t limit) {
    Deleted tree(catalog_, past_, moment);
    Current directory(catalog_, [&] {
        auto places = walk(tree, path);
        require_directory(path, places.size(), places.back().entry.attributes.mode);
        return std::move(places.back());
    });
    const auto source = [&](const std::string& from, size_t count) {
        std::vector<NodeId> directories;
        for (const Deleted::Source& each : directory.get().sources) {
            if (each.listed) {
                directories.push_back(each.directory);
            }
        }
        return past_.names(directories, {}, from, count);
    };
    return gather<Entry>(catalog_, after, limit, source, [&](const std::string& name) {
        auto place = tree.child(directory.get(), name, true);
        return place ? std::optional(std::move(place->entry)) : std::nullopt;
    });
}

std::vector<Entry> Queries::list(const std::string& path, When when, const std::string& after,
                                 size_t limit) {
    const auto lock = catalog_.lock();
    if (when.deleted) {
        return list_deleted(path, when.moment, after, limit);
    }
    Current directory(catalog_, [&] {
        auto subjects = past_.walk(path, when.moment);
        require_directory(path, subjects.size(), subjects.back().type());
        return std::move(subjects.back());
    });
    // The live tree first: a name that leaves it meanwhile is then in the catalog.
    const auto source = [&](const std::string& from, size_t count) {
        for (int looks = 0; looks < kLooksMax; ++looks) {
            const std::string live_path = directory.get().live_path;
            auto names =
                live_path.empty() ? std::vector<std::string>() : tree_.list(live_path, from, count);
            if (const Subject& now = directory.get(); now.live_path == live_path) {
                return past_.names(now.node ? std::vector{now.node->id} : std::vector<NodeId>(),
                                   std::move(names), from, count);
            }
        }
        throw Error(EAGAIN, quote(path) + " keeps being renamed");
    };
    return gather<Entry>(catalog_, after, limit, source, [&](const std::string& name) {
        const auto subject = past_.child(directory.get(), name, when.moment);
        return subject ? std::optional(past_.describe(*subject, when.moment)) : std::nullopt;
    });
}

// As for an editor's swap file: the name is gone, and nothing was kept of what had it.
bool Queries::only_excluded(const std::vector<NodeId>& directories, const std::string& name) {
    bool any = false;
    bool kept = false;
    for (const NodeId directory : directories) {
        catalog_.scan<LinkRow>(
            "WHERE parent = ? AND name = ? ORDER BY since DESC",
            [&](const LinkRow& link) {
                const auto last = catalog_.last_version(link.node);
                any = true;
                kept |= link.until == kForever || !last || last->keeping != Keeping::excluded ||
                        catalog_.first<VersionRow>("WHERE node = ? AND keeping != ?", link.node,
                                                   Keeping::excluded);
                return !kept;
            },
            directory, name);
    }
    return any && !kept;
}

std::vector<std::string> Queries::names(const std::string& path, const std::string& after,
                                        size_t limit) {
    const auto lock = catalog_.lock();
    std::vector<NodeId> directories;
    std::vector<Moment> ends;
    for (const Tenancy& tenancy : lineage_.directories(lineage_.tenancies(path))) {
        directories.push_back(tenancy.link.node);
        ends.push_back(tenancy.link.until);
    }
    // A directory that has moved on gets names that were never at this path.
    const auto had = [&](const std::string& name) {
        for (size_t index = 0; index < directories.size(); ++index) {
            if (catalog_.first<LinkRow>("WHERE parent = ? AND name = ? AND since < ?",
                                        directories[index], name, ends[index])) {
                return true;
            }
        }
        return false;
    };
    return gather<std::string>(
        catalog_, after, limit,
        [&](const std::string& from, size_t count) {
            return past_.names(directories, tree_.list(path, from, count), from, count);
        },
        [&](const std::string& name) {
            const bool listed = (had(name) && !only_excluded(directories, name)) ||
                                tree_.stat(join_path(path, name));
            return listed ? std::optional(name) : std::nullopt;
        });
}

Trail Queries::latest(const std::string& path) {
    const auto lock = catalog_.lock();
    const auto names = split(path, "/");
    std::vector<Subject> subjects = past_.walk(path, kPresent);
    if (subjects.size() <= names.size() && subjects.back().type() != S_IFDIR) {
        subjects.pop_back();
    }
    Trail trail;
    for (const Subject& subject : subjects) {
        trail.push_back(past_.describe(subject, kPresent));
    }
    if (trail.size() > names.size()) {
        return trail;
    }
    std::vector<Tenancy> tenancies = lineage_.tenancies(path_of(trail));
    for (size_t index = trail.size() - 1; index < names.size(); ++index) {
        tenancies = lineage_.tenancies(tenancies, names[index]);
        const auto fitting = index + 1 < names.size() ? lineage_.directories(tenancies) : tenancies;
        if (fitting.empty()) {
            break;
        }
        const LinkRow& link = fitting.back().link;
        trail.push_back(past_.describe(past_.subject(link.node, std::string(names[index])),
                                       before(link.until)));
        trail.back().deleted = std::min(link.until, context_.now());
    }
    return trail;
}

Trail Queries::climb(NodeId node, Moment moment, bool as_now) {
    const auto lock = catalog_.lock();
    Trail trail;
    while (node != NodeId::root) {
        const auto link = catalog_.name_of(node, moment);
        if (!link || trail.size() == kClimbMax) {
            throw Error(ESTALE, "that file is no longer in the catalog");
        }
        const Moment at = std::min(moment, before(link->until));
        trail.push_back(past_.describe(past_.subject(node, link->name), at));
        if (link->until <= moment) {
            trail.back().deleted = link->until;
        }
        node = link->parent;
        moment = as_now ? moment : at;
    }
    trail.push_back(past_.describe(past_.root(), moment));
    std::ranges::reverse(trail);
    return trail;
}

Trail Queries::whereabouts(NodeId node) {
    return climb(node, kPresent, true);
}

Trail Queries::trail(NodeId node, Moment moment) {
    return climb(node, moment, false);
}

std::vector<std::string> Queries::paths(NodeId node, Moment moment, size_t limit) {
    struct Partial {
        NodeId node;
        Moment since;
        Moment until;
        std::string below;
    };
    const auto lock = catalog_.lock();
    const auto version = catalog_.first<VersionRow>(
        "WHERE node = ? AND since <= ? ORDER BY since DESC", node, moment);
    // A first version may be older than its `since`, which is only what a ctime proves.
    const bool seen = version && version->author != kNoAuthor;
    const bool ends = version && version->until > moment;
    std::vector<Partial> pending{
        {node, seen ? before(version->since) : kAlways, ends ? version->until : kForever, ""}};
    std::set<std::string> paths;
    while (!pending.empty() && paths.size() < limit) {
        const Partial next = std::move(pending.back());
        pending.pop_back();
        if (next.node == NodeId::root) {
            paths.insert(next.below.empty() ? "/" : next.below);
            continue;
        }
        for (const LinkRow& link : catalog_.all<LinkRow>(
                 "WHERE node = ? AND until > ? AND since < ?", next.node, next.since, next.until)) {
            if (!next.below.empty() && link.until != kForever) {  // rules follow directories
                paths.insert(catalog_.path_of(next.node, kPresent) + next.below);
            }
            if (next.below.size() < QUFS_RECORD_PATH_MAX) {
                pending.push_back({link.parent, std::max(next.since, link.since),
                                   std::min(next.until, link.until), "/" + link.name + next.below});
            }
        }
    }
    return {paths.begin(), paths.end()};
}

}  // namespace qufs::history
