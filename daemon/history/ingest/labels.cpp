// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/labels.hpp"

#include <algorithm>

#include "history/ingest/unreadable.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kSecondNs = 1'000'000'000;

int64_t removed_ns(const Orphan& orphan) {
    return nanoseconds_of(orphan.live.attributes.ctime);
}

std::optional<LinkRow> last_link_at(Catalog& catalog, const std::string& path) {
    std::optional<LinkRow> link;
    for (const std::string_view name : split(path, "/")) {
        link = catalog.last_link(link ? link->node : NodeId::root, name);
        if (!link) {
            break;
        }
    }
    return link;
}

bool is_news(const Context& context, const Orphan& orphan) {
    Catalog& catalog = context.catalog;
    const FileId& file = orphan.live.file;
    const auto link = last_link_at(catalog, orphan.label.path);
    if (const auto node = catalog.identify(file)) {
        if (link && link->until == kForever && link->node == node->id) {
            return true;
        }
        if (const auto edit = catalog.edit_of(node->id); edit && edit->removed != kAlways) {
            return false;
        }
    }
    const auto is_removed = [&](const NodeRow& node) {
        return node.gone != kForever && node.file.same_file(file);
    };
    const Moment changed = context.moment_of(orphan.label.ctime_ns);
    return std::ranges::none_of(catalog.nodes_of(file.inode, changed), is_removed) &&
           (!link || link->since <= context.moment_of(removed_ns(orphan)));
}

}  // namespace

std::vector<Orphan> labelled_orphans(const Context& context, const Step& crash) {
    std::vector<Orphan> orphans;
    for (const KeptId kept : context.spool.orphans()) {
        const auto label = context.spool.label_of(kept);
        const auto live =
            label ? unless_unreadable([&] { return context.tree.stat(kept); }) : std::nullopt;
        // With a second link, the crash came before the removal.
        if (live && *live && (*live)->attributes.links == 1 &&
            nanoseconds_of((*live)->attributes.ctime) <= crash.records.front().time_ns) {
            orphans.push_back({kept, *label, **live});
        }
    }
    std::ranges::stable_sort(orphans, {}, removed_ns);
    return orphans;
}

std::optional<Record> lost_removal(const Context& context, const Orphan& orphan,
                                   const Step& crash) {
    if (!is_news(context, orphan)) {
        return std::nullopt;
    }
    Record removal;
    removal.type = QUFS_RECORD_REMOVE;
    removal.position = removal.end = crash.position;
    removal.time_ns = removed_ns(orphan);
    removal.file = orphan.live.file;
    removal.attributes = orphan.live.attributes;
    removal.ctime_after = removal.attributes.ctime;
    removal.kept = orphan.kept;
    removal.path = orphan.label.path;
    // If it was written through a descriptor afterwards, these are not the bytes that it had.
    const int64_t ctime_ns = orphan.label.ctime_ns;
    const int64_t mtime_ns = nanoseconds_of(removal.attributes.mtime);
    if (mtime_ns <= ctime_ns || mtime_ns > removal.time_ns) {
        removal.attributes.ctime = {ctime_ns / kSecondNs, ctime_ns % kSecondNs};
    }
    return removal;
}

}  // namespace qufs::history
