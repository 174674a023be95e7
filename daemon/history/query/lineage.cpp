// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/lineage.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <map>
#include <set>

#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr uint64_t kCompareBytesMax = uint64_t{16} << 20;
constexpr uint64_t kCompareSliceBytes = uint64_t{256} << 10;

// Whether the file came to this name when it was exchanged for a newer one.
bool was_swapped_out(Catalog& catalog, const LinkRow& link) {
    const auto other =
        link.origin_parent == NodeId::none
            ? std::nullopt
            : catalog.first<LinkRow>("WHERE parent = ? AND name = ? AND since = ?",
                                     link.origin_parent, link.origin_name, link.since);
    return other && other->origin_parent == link.parent && other->origin_name == link.name &&
           catalog.node(link.node).born < catalog.node(other->node).born;
}

}  // namespace

std::vector<Tenancy> Lineage::tenancies(const std::string& path) {
    std::vector<Tenancy> found(1);
    found[0].link.node = NodeId::root;
    for (const std::string_view name : split(path, "/")) {
        found = tenancies(found, name);
    }
    return found;
}

// Each once, in the order in which they last came.
std::vector<Tenancy> Lineage::directories(const std::vector<Tenancy>& tenancies) {
    std::vector<Tenancy> found;
    std::set<NodeId> seen;
    for (auto tenancy = tenancies.rbegin(); tenancy != tenancies.rend(); ++tenancy) {
        if (catalog_.node(tenancy->link.node).type == S_IFDIR &&
            seen.insert(tenancy->link.node).second) {
            found.push_back(*tenancy);
        }
    }
    std::ranges::reverse(found);
    return found;
}

std::vector<Tenancy> Lineage::tenancies(const std::vector<Tenancy>& parents,
                                        std::string_view name) {
    struct Pending {
        Tenancy tenancy;
        bool traced = false;
    };
    std::vector<Tenancy> found;
    std::set<std::tuple<NodeId, std::string, Moment>> seen;
    for (const Tenancy& parent : directories(parents)) {
        const Moment end = parent.link.until;
        std::vector<Pending> stack;
        for (LinkRow& link : catalog_.all<LinkRow>(
                 "WHERE parent = ? AND name = ? AND since < ? ORDER BY since DESC",
                 parent.link.node, name, end)) {
            seen.emplace(link.parent, link.name, link.since);
            if (link.until > end) {
                link.until = end;
                link.ending = Ending::moved;
            }
            stack.push_back({{std::move(link), parent.direct}});
        }
        while (!stack.empty()) {
            if (std::exchange(stack.back().traced, true)) {
                found.push_back(std::move(stack.back().tenancy));
                stack.pop_back();
                continue;
            }
            const LinkRow arrival = stack.back().tenancy.link;
            if (arrival.origin_parent == NodeId::none) {
                continue;
            }
            Moment next = arrival.since;
            catalog_.scan<LinkRow>(
                "WHERE parent = ? AND name = ? AND since < ? ORDER BY since DESC",
                [&](LinkRow&& link) {
                    // What was moved away took its past along, unless that was an exchange. What an
                    // exchange left behind has the past of the other name.
                    const bool unrelated =
                        link.until != std::exchange(next, link.since) &&
                        (link.ending == Ending::moved || was_swapped_out(catalog_, link));
                    if (unrelated || !seen.emplace(link.parent, link.name, link.since).second) {
                        return false;
                    }
                    stack.push_back({{std::move(link), false}});
                    return true;
                },
                arrival.origin_parent, arrival.origin_name, arrival.since);
        }
    }
    return found;
}

std::vector<Lineage::Item> Lineage::items_of(const std::vector<Tenancy>& tenancies) {
    std::vector<Item> items;
    std::string last_content;
    std::map<NodeId, Moment> reached;  // the `since` of each node's last version so far
    // Whoever replaces another's file must not learn from the count whether its bytes were equal.
    const auto add = [&](const Item& item, const std::string& content) {
        if (!items.empty() &&
            ((items.back().node == item.node && items.back().since == item.since) ||
             (!content.empty() && content == last_content && items.back().owner == item.owner))) {
            const Item first = std::exchange(items.back(), item);
            items.back().made = first.made;
            items.back().author = first.author;
        } else {
            items.push_back(item);
        }
        last_content = content;
    };
    for (const auto& [link, direct] : tenancies) {
        const bool removed = link.ending == Ending::removed;
        bool any = false;
        catalog_.scan<VersionRow>(
            "WHERE node = ? AND since >= ? AND since < ? ORDER BY since",
            [&, &link = link](const VersionRow& version) {
                const auto [mark, first] = reached.try_emplace(link.node);
                const bool repeated = !first && mark->second == version.since;
                mark->second = version.since;
                any = true;
                if (version.is_listed() && !(repeated && version.until <= link.since)) {
                    add({link.node, version.since, std::min(version.until, link.until),
                         version.since, version.author, decode_attributes(version.attributes).uid,
                         removed && version.until >= link.until},
                        version.content);
                }
                return true;
            },
            link.node, reached.contains(link.node) ? reached[link.node] : kAlways, link.until);
        if (!any && !catalog_.last_version(link.node)) {
            if (const NodeRow node = catalog_.node(link.node);
                node.type == S_IFREG && node.born != kAlways) {
                add({link.node, kForever, link.until, node.born, kNoAuthor, std::nullopt, removed},
                    Content{}.encode());
            }
        }
    }
    return items;
}

std::shared_ptr<const std::vector<Lineage::Item>> Lineage::items(const std::string& path,
                                                                 const Subject* current) {
    const NodeId node = current != nullptr && current->node ? current->node->id : NodeId::none;
    if (const auto question = std::tuple(path, node, catalog_.revision());
        !cached_ || question != cached_for_) {
        std::vector<Tenancy> found = tenancies(path);
        if (node != NodeId::none && (found.empty() || found.back().link.node != node ||
                                     found.back().link.until != kForever)) {
            found.emplace_back().link.node = node;  // by a name that has never changed
        }
        cached_ = std::make_shared<const std::vector<Item>>(items_of(found));
        cached_for_ = question;
    }
    return cached_;
}

Version Lineage::version_of(const Item& item, const std::string& path) {
    Version version;
    version.moment = std::min(before(item.until), context_.now());
    const Subject subject = past_.subject(item.node, split_path(path).name);
    if (item.since != kForever) {
        const auto row =
            catalog_.first<VersionRow>("WHERE node = ? AND since = ?", item.node, item.since);
        if (!row) {
            throw Error(EAGAIN, "the history of " + quote(path) + " changed while it was read");
        }
        // What replaced it around the module was there by the live file's ctime.
        if (item.until == kForever && subject.live && !past_.accounted(subject)) {
            version.moment = std::max(item.since, before(past_.changed_at(*subject.live)));
        }
        version.moment = std::min(version.moment,
                                  std::max(item.since, before(subject.node.value().known_until())));
        version.entry = past_.describe(subject, *row, version.moment);
    } else {
        version.entry = past_.describe(subject, item.made);
    }
    if (item.removed) {
        version.entry.deleted = item.until;
    }
    version.path =
        version.entry.node == NodeId::none ? path : catalog_.path_of(item.node, version.moment);
    if (item.author != kNoAuthor) {
        version.author = static_cast<uint32_t>(item.author);
    }
    if (item.made >= catalog_.head().first) {
        version.time_ns = time_of(catalog_, item.made);
    }
    return version;
}

// A copy of the lower gives every file a new ctime, and so does a chmod while it is unmounted.
bool Lineage::same_bytes(const Entry& left, const Entry& right) {
    const uint64_t size = left.attributes.size;
    if (left.bytes != Bytes::readable || right.bytes != Bytes::readable ||
        size != right.attributes.size || left.attributes.uid != right.attributes.uid ||
        size > kCompareBytesMax) {
        return false;
    }
    const auto unlocked = catalog_.unlock();
    try {
        for (uint64_t offset = 0; offset < size; offset += kCompareSliceBytes) {
            std::vector<std::byte> ours(std::min(kCompareSliceBytes, size - offset));
            std::vector<std::byte> theirs(ours.size());
            keys_.read(left.key, offset, ours);
            keys_.read(right.key, offset, theirs);
            if (ours != theirs) {
                return false;
            }
        }
    } catch (const Error& error) {
        if (error.code() != EIO && error.code() != ESTALE) {
            throw;
        }
        return false;
    }
    return true;
}

Log Lineage::log(const std::string& path, uint64_t after, size_t limit) {
    const std::vector<Subject> walked = past_.walk(path, kPresent);
    const bool present = walked.size() > split(path, "/").size() && walked.back().type() == S_IFREG;
    const Subject* current = present ? &walked.back() : nullptr;
    const auto known = items(path, current);

    // The last version, if the path holds it now: the catalog's last, or one that it has not seen.
    Log log{known->size(), {}};
    std::optional<Version> last;
    if (current != nullptr) {
        if (!known->empty()) {
            last = version_of(known->back(), path);
        }
        if (last && past_.accounted(*current) && known->back().node == current->node.value().id &&
            known->back().until == kForever) {
            const auto edit = catalog_.edit_of(known->back().node);
            last->current = !edit || !edit->changed;
        } else {
            Version live;
            live.entry = past_.describe(*current, kPresent);
            live.moment = context_.now();
            live.path = path;
            live.current = true;
            const int64_t ctime_ns = nanoseconds_of(live.entry.attributes.ctime);
            const Moment first = catalog_.head().first;
            if (first != kAlways && context_.moment_of(ctime_ns) >= first) {
                live.time_ns = ctime_ns;
            }
            if (last && same_bytes(last->entry, live.entry)) {
                live.time_ns = last->time_ns;
                live.author = last->author;
                live.entry.key = last->entry.key;
            } else if (live.entry.bytes != Bytes::excluded) {
                ++log.count;
            }
            if (live.entry.bytes != Bytes::excluded) {
                last = std::move(live);
            }
        }
    }
    for (uint64_t index = after; index < log.count && log.versions.size() < limit; ++index) {
        log.versions.push_back(last && index + 1 == log.count ? *last
                                                              : version_of((*known)[index], path));
        log.versions.back().number = index + 1;
        catalog_.yield();
    }
    return log;
}

}  // namespace qufs::history
