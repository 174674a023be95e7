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
    sees_names_ = is_last_break();
    if (sees_names_ && crash_) {
        undo_lost_moves();
    }
    if (sees_names_) {
        for_each_node(false, [&](const NodeRow& node) {
            close_missing_names(node);
            undo_lost_removals(node);
        });
    }
    for_each_node(true, [&](const NodeRow& node) { visit(node); });
}

void Survey::for_each_node(bool regular, const std::function<void(const NodeRow&)>& action) {
    catalog_.settle();
    for (NodeId after = NodeId::root;;) {
        const auto nodes = catalog_.all<NodeRow>(
            "WHERE id > ? AND (type = ?) = ? AND +gone = ? ORDER BY id LIMIT ?", after,
            uint32_t{S_IFREG}, regular, kForever, kBatchNodes);
        if (nodes.empty()) {
            return;
        }
        for (const NodeRow& node : nodes) {
            action(node);
            catalog_.yield();
        }
        after = nodes.back().id;
    }
}

// If a later mount is in the spool, its survey will do.
bool Survey::is_last_break() {
    bool is_last = true;
    const auto unlocked = catalog_.unlock();
    context_.spool.refresh();
    context_.spool.look_ahead({}, position_, [&](const Event& event) {
        is_last = event.type != QUFS_RECORD_MOUNT;
        return is_last;
    });
    return is_last;
}

std::string Survey::path_of(const LinkRow& link) {
    return join_path(catalog_.path_of(link.parent, kPresent), link.name);
}

// Another file of the same type dates its own arrival, unless a crash has undone that.
std::optional<bool> Survey::leads_to(const std::string& path, const NodeRow& node) {
    const auto fits = [&](const std::optional<LiveEntry>& live) {
        return live && (live->attributes.mode & S_IFMT) == node.type &&
               (!crash_ || node.type == S_IFDIR || node.file.same_file(live->file));
    };
    return unless_unreadable([&] { return fits(tree_.stat(path)); });
}

void Survey::reopen(LinkRow former, const LinkRow& origin) {
    former.since = now_;
    former.until = kForever;
    former.ending = Ending::none;
    former.origin_parent = origin.parent;
    former.origin_name = origin.name;
    former.sweep = {};
    catalog_.put(former);
}

// A file's ctime cannot tell since when it has had one of several names.
void Survey::undo_lost_removals(const NodeRow& node) {
    if (!crash_ || !sees_names_ || node.type == S_IFDIR) {
        return;
    }
    for (const LinkRow& former : catalog_.all<LinkRow>("WHERE node = ? AND until > ? AND until < ?",
                                                       node.id, earlier_.synced, now_)) {
        const LinkRow tenant = catalog_.last_link(former.parent, former.name).value_or(former);
        if (tenant.since == now_ || (tenant.node == node.id && tenant.until == kForever) ||
            catalog_.node(former.parent).gone != kForever ||
            !leads_to(path_of(former), node).value_or(false)) {
            continue;
        }
        if (tenant.until == kForever) {
            close_tree(tenant, now_);
        }
        reopen(former, {});
    }
}

// To the last name that it has had since the sync and that a directory of its age has.
bool Survey::move_back(const LinkRow& link) {
    for (const LinkRow& former :
         catalog_.all<LinkRow>("WHERE node = ? AND until > ? AND until <= ? ORDER BY until DESC",
                               link.node, earlier_.synced, link.since)) {
        const std::string path = path_of(former);
        const auto live = look_at(tree_, path);
        const LinkRow tenant = catalog_.last_link(former.parent, former.name).value_or(former);
        if (!live || !S_ISDIR(live->attributes.mode) ||
            context_.moment_of(live->born_ns) >= former.until || tenant.since == now_ ||
            catalog_.node(former.parent).gone != kForever || is_within(path, path_of(link))) {
            continue;
        }
        names_.close(link, Ending::moved, now_);
        if (tenant.until == kForever &&
            !(catalog_.node(tenant.node).type == S_IFDIR && move_back(tenant))) {
            close_tree(tenant, now_);
        }
        reopen(former, link);
        return true;
    }
    return false;
}

// A directory at the new name proves no move if it may be the one that made way, and the old name
// has gone to no other.
bool Survey::may_be_lost(const LinkRow& move) {
    if (!leads_to(path_of(move), catalog_.node(move.node)).value_or(true)) {
        return true;
    }
    return !catalog_.link_at(move.origin_parent, move.origin_name, kPresent) &&
           catalog_.first<LinkRow>(
               "WHERE parent = ? AND name = ? AND until > ? AND until <= ? AND node != ? AND "
               "node IN (SELECT id FROM node WHERE type = ?)",
               move.parent, move.name, earlier_.synced, move.since, move.node, uint32_t{S_IFDIR});
}

// A directory is known by its name alone, and so is all that has never changed beneath it. If the
// lower has lost its rename, every earlier tree would lose those. Each that moves back changes the
// paths of others, so this goes on until none does.
void Survey::undo_lost_moves() {
    catalog_.settle();
    for (bool moved = true; std::exchange(moved, false);) {
        for (const LinkRow& link : catalog_.all<LinkRow>(
                 "WHERE since > ? AND since < ? AND until = ? AND origin_parent != 0 AND "
                 "node IN (SELECT id FROM node WHERE type = ?) ORDER BY since DESC",
                 earlier_.synced, now_, kForever, uint32_t{S_IFDIR})) {
            const auto open = catalog_.link_at(link.parent, link.name, kPresent);
            moved |= open && open->since == link.since && may_be_lost(link) && move_back(link);
        }
    }
}

// The last change of the nearest directory that is left. After a crash a ctime dates nothing.
Moment Survey::gone_by(std::string path) {
    for (; !crash_; path = split_path(path).directory) {
        if (const auto live = look_at(tree_, path)) {
            return std::min(context_.moment_of(nanoseconds_of(live->attributes.ctime)), now_);
        }
        if (path == "/") {
            break;
        }
    }
    return now_;
}

// A regular file may live on under another name, which visit() finds out.
void Survey::close_tree(const LinkRow& top, Moment moment) {
    for (std::vector<LinkRow> links{top}; !links.empty();) {
        const LinkRow link = std::move(links.back());
        links.pop_back();
        const Moment until = std::max(moment, Moment{link.since.value + 1});
        names_.close(link, Ending::vanished, until);
        NodeRow node = catalog_.node(link.node);
        if (node.type != S_IFREG &&
            !catalog_.first<LinkRow>("WHERE node = ? AND until = ?", node.id, kForever) &&
            (node.type == S_IFDIR || !unless_unreadable([&] {
                                          return tree_.stat(node.file).has_value();
                                      }).value_or(true))) {
            versions_.retire(node, until);
            std::ranges::move(
                catalog_.all<LinkRow>("WHERE parent = ? AND until = ?", node.id, kForever),
                std::back_inserter(links));
        }
    }
}

void Survey::close_missing_names(const NodeRow& node) {
    for (const LinkRow& link :
         catalog_.all<LinkRow>("WHERE node = ? AND until = ?", node.id, kForever)) {
        if (const std::string path = path_of(link); !leads_to(path, node).value_or(true)) {
            close_tree(link, gone_by(path));
        }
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
        const std::string path = path_of(link);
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
    if (follows_torn_end_ && node.doubted == earlier_.last) {  // that gap was only the crash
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
    if (sees_names_) {
        close_missing_names(node);
        undo_lost_removals(node);
    } else if (crash_) {
        close_stale_names(node);
    }
    const bool gone = orphan != orphans_.end() || (!ctime_ns && !node.file.handle.empty());
    if (const auto name = catalog_.name_of(node.id, kPresent);
        gone && (name ? name->until != kForever : crash_)) {
        versions_.retire(node, crash_ ? now_ : name->until);
    }
}

}  // namespace qufs::history
