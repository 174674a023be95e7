// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/names.hpp"

#include <sys/stat.h>

#include "history/ingest/unreadable.hpp"
#include "history/query/rewind.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kSweepPauseNs =
    30 * kNanosecondsPerSecond;  // a longer one ends a removal of many names

// By now the path may be another directory's, which takes the slower look to rule out.
std::optional<Moment> birth_at(const Context& context, const std::string& path) {
    const auto birth_in = [&](auto& tree) {
        const auto live = look_at(tree, path);
        return live ? birth_of(context, *live) : std::nullopt;
    };
    Rewind rewound(context);
    return birth_in(context.tree) ? birth_in(rewound) : std::nullopt;
}

}  // namespace

NodeRow Names::add_node(uint32_t type, const FileId& file, Moment born) {
    NodeRow node;
    node.type = type;
    node.file = type == S_IFDIR ? FileId{} : file;
    node.born = born;
    catalog_.add(node);
    return node;
}

// Records a name that no record made. If the catalog knows that it was not always there, it counts
// from the guess.
LinkRow Names::adopt(LinkRow link, const std::optional<LinkRow>& last, Moment guess, Moment now,
                     bool is_new) {
    link.since = catalog_.node(link.parent).born;
    if (last) {
        link.since = last->until == kForever ? Moment{last->since.value + 1} : last->until;
    }
    if (link.since != kAlways || is_new) {
        link.since = std::max(link.since, std::min(guess, before(now)));
    }
    if (last && last->until == kForever) {
        vanish(*last, link.since);
    }
    catalog_.put(link);
    return link;
}

LinkRow Names::place(const std::string& path, Moment now) {
    LinkRow link;
    link.parent = NodeId::root;
    for (const std::string_view name : split(path, "/")) {
        if (!link.name.empty()) {
            const auto last = catalog_.last_link(link.parent, link.name);
            if (last && last->until == kForever && catalog_.node(last->node).type == S_IFDIR) {
                link.parent = last->node;
            } else {
                link.node = add_node(S_IFDIR, {}, kAlways).id;
                const auto born =
                    last ? std::nullopt
                         : birth_at(context_, path.substr(0, name.data() - path.data() - 1));
                link.parent = adopt(link, last, born.value_or(kAlways), now, born.has_value()).node;
            }
        }
        link.name = name;
    }
    link.since = now;
    link.node = NodeId::none;
    return link;
}

LinkRow Names::existing(const std::string& path, const Record& record, Moment now) {
    const uint32_t type = record.attributes.mode & S_IFMT;
    LinkRow link = place(path, now);
    const auto last = catalog_.last_link(link.parent, link.name);
    if (last && last->until == kForever) {
        const NodeRow node = catalog_.node(last->node);
        if (node.type == type && node.gone == kForever &&
            (type == S_IFDIR || node.file.same_file(record.file))) {
            return *last;
        }
    }
    const bool is_new = had_known_names(catalog_, record.file, record.attributes);
    link.node = node_of("", record, now).id;
    if (!is_new && !last &&
        context_.moment_of(nanoseconds_of(record.attributes.ctime)) > catalog_.head().first) {
        const auto live = look_at(context_.tree, record.file);
        if (const auto born = live ? birth_of(context_, *live) : std::nullopt) {
            return adopt(link, last, *born, now, true);
        }
    }
    return adopt(link, last, latest_arrival(context_, last, record.file, record.attributes), now,
                 is_new);
}

NodeRow Names::node_of(const std::string& path, const Record& record, Moment now) {
    if (!path.empty()) {
        return catalog_.node(path == "/" ? NodeId::root : existing(path, record, now).node);
    }
    const uint32_t type = record.attributes.mode & S_IFMT;
    if (auto node = catalog_.identify(record.file); node && node->type == type) {
        return std::move(*node);
    }
    return add_node(type, record.file, record.attributes.links == 0 ? now : kAlways);
}

NodeRow Names::create(const Record& record, Moment now) {
    // Without generation numbers, a file that was deleted around the module looks like this one.
    if (auto stale = catalog_.identify(record.file)) {
        versions_.retire(*stale, now);
    }
    return add_node(record.attributes.mode & S_IFMT, record.file, now);
}

void Names::open(const LinkRow& link) {
    if (const auto last = catalog_.last_link(link.parent, link.name);
        last && last->until == kForever) {
        vanish(*last, link.since);
    }
    catalog_.put(link);
}

void Names::close(LinkRow link, Ending ending, Moment now) {
    link.until = now;
    link.ending = ending;
    if (ending == Ending::removed || ending == Ending::replaced) {
        link.sweep = now;
        if (catalog_.node(link.node).type == S_IFDIR) {
            link.sweep = sweep_of(link.node, now);
            for (const LinkRow& stale :
                 catalog_.all<LinkRow>("WHERE parent = ? AND until = ?", link.node, kForever)) {
                vanish(stale, now);
            }
        }
    }
    catalog_.put(link);
}

void Names::vanish(const LinkRow& link, Moment moment) {
    std::vector<LinkRow> links{link};
    while (!links.empty()) {
        LinkRow next = std::move(links.back());
        links.pop_back();
        next.until = std::max(moment, Moment{next.since.value + 1});
        next.ending = Ending::vanished;
        catalog_.put(next);
        if (!catalog_.first<LinkRow>("WHERE node = ? AND until = ?", next.node, kForever)) {
            NodeRow node = catalog_.node(next.node);
            versions_.retire(node, next.until);
            std::ranges::move(
                catalog_.all<LinkRow>("WHERE parent = ? AND until = ?", node.id, kForever),
                std::back_inserter(links));
        }
    }
}

Moment Names::sweep_of(NodeId directory, Moment now) {
    const Moment last_creation = last_creation_in(catalog_, directory);
    Moment start = now;
    catalog_.scan<LinkRow>(
        "WHERE parent = ? AND ending = ? ORDER BY +until DESC",
        [&](const LinkRow& link) {
            if (start.value - link.until.value > kSweepPauseNs) {
                return false;
            }
            if (!is_incidental(link, last_creation)) {
                start = std::min(start, link.sweep);
            }
            return true;
        },
        directory, Ending::removed);
    return start;
}

}  // namespace qufs::history
