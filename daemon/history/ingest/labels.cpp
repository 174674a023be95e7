// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/labels.hpp"

#include <algorithm>

#include "history/ingest/unreadable.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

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

// The path by which the catalog knows the file, or may now come to know it.
std::optional<std::string> path_for(const Context& context, const Orphan& orphan) {
    Catalog& catalog = context.catalog;
    const FileId& file = orphan.live.file;
    const auto link = last_link_at(catalog, orphan.label.path);
    if (const auto node = catalog.identify(file)) {
        if (link && link->until == kForever && link->node == node->id) {
            return orphan.label.path;
        }
        // If the crash took a rename too, it went from its earlier name.
        const auto name = catalog.name_of(node->id, kPresent);
        return name && name->until == kForever ? std::optional(catalog.path_of(node->id, kPresent))
                                               : std::nullopt;
    }
    const auto is_removed = [&](const NodeRow& node) { return node.file.same_file(file); };
    const Moment changed = context.moment_of(orphan.label.ctime_ns);
    // One that went so long ago may have been recorded, and thinned since.
    if (context.moment_of(removed_ns(orphan)) <= catalog.head().thinned ||
        std::ranges::any_of(catalog.nodes_of(file.inode, changed), is_removed) ||
        (link && link->until > context.moment_of(removed_ns(orphan)))) {
        return std::nullopt;
    }
    return orphan.label.path;
}

}  // namespace

bool is_as_labelled(const Attributes& file, const Label& label) {
    const int64_t mtime_ns = nanoseconds_of(file.mtime);
    return file.size == label.size &&
           (mtime_ns <= label.ctime_ns || mtime_ns > nanoseconds_of(file.ctime));
}

std::vector<Orphan> labelled_orphans(const Context& context, const Step& crash) {
    std::vector<Orphan> orphans;
    for (const KeptId kept : context.spool.orphans()) {
        const auto label = context.spool.label_of(kept);
        const auto live = label ? look_at(context.tree, kept) : std::nullopt;
        // With a second link, the crash came before the removal.
        if (live && live->attributes.links == 1 &&
            nanoseconds_of(live->attributes.ctime) <= crash.records.front().time_ns) {
            orphans.push_back({kept, *label, *live});
        }
    }
    std::ranges::stable_sort(orphans, {}, removed_ns);
    return orphans;
}

std::optional<Record> lost_removal(const Context& context, const Orphan& orphan,
                                   const Step& crash) {
    const auto path = path_for(context, orphan);
    if (!path) {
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
    removal.path = *path;
    // If it was written through a descriptor afterwards, these are not the bytes that it had.
    if (is_as_labelled(removal.attributes, orphan.label)) {
        removal.attributes.ctime = timespec_of(orphan.label.ctime_ns);
    }
    return removal;
}

}  // namespace qufs::history
