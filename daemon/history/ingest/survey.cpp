// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/survey.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "history/ingest/unreadable.hpp"
#include "io/path.hpp"

namespace qufs::history {
namespace {

constexpr size_t kBatchNodes = 256;

}  // namespace

void Survey::run() {
    if (crash_) {
        find_orphans();
    }
    catalog_.settle();
    for (NodeId after = NodeId::root;;) {
        const auto nodes =
            catalog_.all<NodeRow>("WHERE id > ? AND type = ? AND +gone = ? ORDER BY id LIMIT ?",
                                  after, uint32_t{S_IFREG}, kForever, kBatchNodes);
        if (nodes.empty()) {
            return;
        }
        for (const NodeRow& node : nodes) {
            visit(node);
        }
        after = nodes.back().id;
    }
}

void Survey::find_orphans() {
    const auto unlocked = catalog_.unlock();
    for (const KeptId kept : context_.spool.orphans()) {
        unless_unreadable([&] {
            const auto file = context_.tree.open(kept);
            return file && orphans_.emplace(file->status().inode, kept).second;
        });
    }
}

Survey::Sighting Survey::sight(const NodeRow& node) {
    const bool by_path = node.file.handle.empty();
    const std::string path = by_path ? catalog_.path_of(node.id, kPresent) : "";
    const auto unlocked = catalog_.unlock();
    const auto live = unless_unreadable(
        [&] { return by_path ? context_.tree.stat(path) : context_.tree.stat(node.file); });
    Sighting sighting{.ctime_ns = std::nullopt, .proven = live.has_value()};
    if (live && *live && node.file.same_file((*live)->file)) {
        sighting.ctime_ns = nanoseconds_of((*live)->attributes.ctime);
    }
    if (sighting.proven && sighting.ctime_ns != node.ctime_ns) {
        context_.spool.refresh();
        context_.spool.look_ahead(node.file, position_, [&](const Event& next) {
            sighting = {next.ctime_ns, next.type != QUFS_RECORD_MOUNT};
            return false;
        });
    }
    return sighting;
}

// Under strict durability every write has its record, and so does the first to what a snapshot has.
// A file with no edit since the last sync then has the same bytes: the crash has only undone a
// rename or the like, or taken its record.
bool Survey::has_same_bytes(const NodeRow& node, std::optional<int64_t> ctime_ns) {
    const auto last = crash_ && ctime_ns ? catalog_.last_version(node.id) : std::nullopt;
    if (!last || node.doubted != kAlways || last->until != kForever ||
        last->since > earlier_.synced) {
        return false;
    }
    if (catalog_.is_held(last->since, last->until)) {
        return *ctime_ns <=
               std::max(node.ctime_ns, last_alive_ns(time_of(catalog_, earlier_.last), booted_ns_));
    }
    return earlier_.strict && *ctime_ns <= node.ctime_ns;
}

// A name that a later record has changed is closed too, and that record opens it again.
void Survey::close_stale_names(const NodeRow& node) {
    for (const LinkRow& link :
         catalog_.all<LinkRow>("WHERE node = ? AND until = ?", node.id, kForever)) {
        const std::string path = join_path(catalog_.path_of(link.parent, kPresent), link.name);
        const auto live = unless_unreadable([&] {
            const auto unlocked = catalog_.unlock();
            return context_.tree.stat(path);
        });
        if (live && !(*live && node.file.same_file((*live)->file))) {
            names_.close(link, Ending::vanished, now_);
        }
    }
}

void Survey::visit(NodeRow node) {
    const auto orphan = orphans_.find(node.file.inode);
    if (orphan != orphans_.end()) {
        versions_.rescue_all(node,
                             {node.file, catalog_.path_of(node.id, kPresent), orphan->second});
    }
    if (crash_ &&
        node.doubted == earlier_.last) {  // the gap just before was only the crash's torn end
        node.doubted = now_;
        catalog_.put(node);
    }
    const auto [ctime_ns, proven] = sight(node);
    if (!proven || ctime_ns == node.ctime_ns) {
        return;
    }
    if (has_same_bytes(node, ctime_ns)) {
        node.ctime_ns = ctime_ns.value_or(0);
        catalog_.put(node);
    } else if (node.doubted == kAlways) {
        // After a crash the ctime does not date the bytes.
        node.doubted = ctime_ns && !crash_ ? std::min(context_.moment_of(*ctime_ns), now_) : now_;
        const auto last = catalog_.last_version(node.id);
        node.doubted = std::max(node.doubted, Moment{(last ? last->since : node.born).value + 1});
        catalog_.put(node);
    }
    if (crash_) {
        close_stale_names(node);
        const bool gone = orphan != orphans_.end() || (!ctime_ns && !node.file.handle.empty());
        if (gone && !catalog_.first<LinkRow>("WHERE node = ? AND until = ?", node.id, kForever)) {
            versions_.retire(node, now_);
        }
    }
}

}  // namespace qufs::history
