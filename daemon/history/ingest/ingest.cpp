// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/ingest.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "history/ingest/labels.hpp"
#include "history/ingest/survey.hpp"
#include "history/ingest/unreadable.hpp"

namespace qufs::history {

void Ingest::apply(const Step& step) {
    std::unique_lock in_step(context_.step_mutex);
    context_.keeper.observe(step);
    const bool crash = step.kind == Step::Kind::crash;
    const auto orphans = crash ? labelled_orphans(context_, step) : std::vector<Orphan>();
    auto lock = catalog_.lock();
    HeadRow& head = catalog_.head();
    const HeadRow earlier = head;
    if (head.strict && (crash || step.torn_end)) {
        versions_.drop_idle_edits();
    }
    for (const Orphan& orphan : orphans) {
        if (const auto removal = lost_removal(context_, orphan, step)) {
            recover(*removal);
        }
    }
    const Moment now = advance(
        catalog_, step.records.empty() ? time_of(catalog_, head.last) : step.records[0].time_ns);

    if (step.kind == Step::Kind::records) {
        // Last, since in an exchange each name is both left and taken.
        std::vector<LinkRow> new_links;
        // A step without a rename may still remove several names: those of a whole container.
        const bool renames =
            std::ranges::count(step.records, QUFS_RECORD_RENAME, &Record::type) != 0;
        for (const Record& record : step.records) {
            apply(record, now, renames ? Ending::replaced : Ending::removed, new_links);
        }
        for (const LinkRow& link : new_links) {
            names_.open(link);
        }
    } else {
        versions_.doubt(crash, step.position, now);
        if (crash) {
            head.synced = now;
            context_.losses.crash();
        } else {
            torn_at_ = step.torn_end ? std::optional(now) : std::nullopt;
            ++head.gaps;
            context_.losses.gap();
        }
    }
    if (!step.records.empty() && step.records[0].type == QUFS_RECORD_MOUNT) {
        Survey(context_, versions_, names_, step, earlier, now, crash && torn_at_ == earlier.last)
            .run();
        head.strict = step.records[0].has(QUFS_RECORD_STRICT);
    }
    head.position = step.next.position;
    head.mounted = step.next.mounted;
    const bool is_watched = context_.hooks.is_watched && context_.hooks.is_watched();
    const std::vector<Change> changes = is_watched ? changes_of(step) : std::vector<Change>();
    lock.unlock();
    in_step.unlock();
    announce(step);
    std::ranges::for_each(changes, context_.hooks.noticed);
}

std::vector<Change> Ingest::changes_of(const Step& step) {
    std::vector<Change> changes;
    for (const Record& record : step.records) {
        const auto add = [&](std::string_view kind, std::string path, std::string from = "") {
            changes.push_back(
                {kind, std::move(path), std::move(from), record.author, record.time_ns});
        };
        if (record.type == QUFS_RECORD_CREATE || record.type == QUFS_RECORD_LINK) {
            add("created", record.path);
        } else if (record.type == QUFS_RECORD_REMOVE) {
            add("removed", record.path);
        } else if (record.type == QUFS_RECORD_RENAME) {
            add("renamed", record.other, record.path);
        } else if (record.type == QUFS_RECORD_END && !record.has(QUFS_RECORD_UNCHANGED)) {
            if (const auto node = catalog_.identify(record.file);
                node && catalog_.name_of(node->id, kPresent)) {
                add("saved", catalog_.path_of(node->id, kPresent));
            }
        }
    }
    return changes;
}

void Ingest::announce(const Step& step) const {
    for (const Record& record : step.records) {
        if (context_.hooks.changed && record.type == QUFS_RECORD_RENAME) {
            context_.hooks.changed(record.other);
        }
        if (context_.hooks.changed && record.type != QUFS_RECORD_ATTRIBUTES &&
            !record.path.empty()) {
            context_.hooks.changed(record.path);
        }
    }
    for (const Record& record : step.records) {
        const bool exchange = record.has(QUFS_RECORD_EXCHANGE);
        if (record.type == QUFS_RECORD_RENAME && S_ISDIR(record.attributes.mode) &&
            context_.hooks.moved) {
            context_.hooks.moved(record.path, record.other, exchange);
            break;  // one call stands for both halves of an exchange
        }
    }
}

void Ingest::apply(const Record& record, Moment now, Ending removal,
                   std::vector<LinkRow>& new_links) {
    if (!record.undoes()) {
        undone_ = 0;
    }
    switch (record.type) {
        case QUFS_RECORD_MOUNT:
            break;
        case QUFS_RECORD_UNMOUNT:
            catalog_.head().synced = now;
            break;
        case QUFS_RECORD_BEGIN: {
            // The record's count of links does not tell that it has no name: the spool has one.
            const bool nameless = record.path.empty() && !catalog_.identify(record.file);
            NodeRow node =
                nameless ? names_.create(record, now) : names_.node_of(record.path, record, now);
            if (!nameless) {
                versions_.account(node, record, now);
            }
            versions_.begin(node, record);
            break;
        }
        case QUFS_RECORD_END: {
            NodeRow node = names_.node_of("", record, now);
            versions_.end(node, record, now);
            break;
        }
        case QUFS_RECORD_SAVED:
        case QUFS_RECORD_ZEROS:
        case QUFS_RECORD_CLONED:
        case QUFS_RECORD_UNSAVED:
            undo(record, now);
            break;
        case QUFS_RECORD_CREATE:
        case QUFS_RECORD_LINK: {
            LinkRow& link = new_links.emplace_back(names_.place(record.path, now));
            NodeRow node = record.type == QUFS_RECORD_CREATE
                               ? names_.create(record, now)
                               : names_.node_of(record.other, record, now);
            versions_.account(node, record, now);
            link.node = node.id;
            touch(link.parent, record.parent_mtime, now);
            break;
        }
        case QUFS_RECORD_REMOVE:
            remove(record, now, removal);
            break;
        case QUFS_RECORD_RENAME:
            new_links.push_back(rename(record, now));
            break;
        case QUFS_RECORD_ATTRIBUTES:
            // A file that has lost this name and still has another is known from that loss.
            if (!record.path.empty() || catalog_.identify(record.file)) {
                NodeRow node = names_.node_of(record.path, record, now);
                versions_.account(node, record, now);
                if (auto edit = catalog_.edit_of(node.id)) {  // an edit counts as one change
                    edit->reattributed = true;
                    catalog_.put(*edit);
                } else {
                    remember(node, record, now);
                }
            }
            break;
    }
}

void Ingest::recover(const Record& removal) {
    const auto replaced = unless_unreadable([&] {
        const auto unlocked = catalog_.unlock();
        return context_.tree.stat(removal.path).has_value();
    });
    const int64_t time_ns = std::max(removal.time_ns, time_of(catalog_, catalog_.head().last));
    const Moment now = advance(catalog_, time_ns);
    NodeRow node = names_.node_of(removal.path, removal, now);
    if (node.doubted == torn_at_) {  // that gap was only the crash
        node.doubted = before(now);
        catalog_.put(node);
    }
    remove(removal, now, replaced.value_or(false) ? Ending::replaced : Ending::removed);
    for (const LinkRow& link :
         catalog_.all<LinkRow>("WHERE node = ? AND until = ?", node.id, kForever)) {
        names_.close(link, Ending::vanished, now);
    }
}

void Ingest::undo(const Record& record, Moment now) {
    auto node = catalog_.identify(record.file);
    const bool first = std::exchange(undone_, record.file.inode) != record.file.inode;
    if (first && !(node && catalog_.edit_of(node->id))) {
        if (const auto removal = removal_after(record)) {
            node = names_.node_of("", *removal, now);
            versions_.dismantle(*node, *removal, now);
        }
    }
    if (node) {
        versions_.undo(*node, record, now);
    }
    if (!catalog_.snapshots().empty() && !(node && catalog_.name_of(node->id, kPresent))) {
        versions_.undo_in_kept_file(record);
    }
}

// Outside an edit, an undo record comes before a REMOVE, unless the BEGIN fell in a gap.
std::optional<Record> Ingest::removal_after(const Record& record) {
    Record removal = record;
    removal.attributes.mode = S_IFREG;
    removal.attributes.links = 1;
    removal.ctime_after = record.attributes.ctime;
    bool follows = catalog_.head().gaps == 0;  // if it has not been written yet
    const auto unlocked = catalog_.unlock();
    context_.spool.look_ahead(record.file, record.position, [&](const Event& event) {
        if (event.undoes()) {
            return true;
        }
        follows = event.type == QUFS_RECORD_REMOVE &&
                  event.ctime_ns == nanoseconds_of(record.attributes.ctime);
        return false;
    });
    return follows ? std::optional(removal) : std::nullopt;
}

void Ingest::remove(const Record& record, Moment now, Ending ending) {
    const LinkRow link = names_.existing(record.path, record, now);
    NodeRow node = catalog_.node(link.node);
    node.target = record.other;
    versions_.account(node, record, now);
    const bool last = node.type == S_IFDIR || record.attributes.links <= 1;
    if (last || !catalog_.edit_of(node.id)) {
        remember(node, record, now);
    }
    if (last) {
        versions_.remove(node, record, now);
    }
    names_.close(link, ending, now);
    if (!record.stands_in()) {
        touch(link.parent, record.parent_mtime, now);
    }
}

LinkRow Ingest::rename(const Record& record, Moment now) {
    const LinkRow from = names_.existing(record.path, record, now);
    NodeRow node = catalog_.node(from.node);
    versions_.account(node, record, now);
    versions_.rename(node, record, now);

    LinkRow to = names_.place(record.other, now);
    to.node = from.node;
    to.origin_parent = from.parent;
    to.origin_name = from.name;
    const bool aside = to.parent == from.parent && to.name.starts_with(from.name);
    names_.close(from, aside ? Ending::set_aside : Ending::moved, now);
    touch(to.parent, record.other_parent_mtime, now);
    touch(from.parent, record.parent_mtime, now);
    if (node.type == S_IFDIR && to.parent != from.parent) {  // XFS counts a new ".." as a change
        touch(node.id, record.attributes.mtime, now);
    }
    return to;
}

void Ingest::remember(const NodeRow& node, const Record& record, Moment now) {
    catalog_.put(FormerRow{node.id, Aspect::attributes, now, encode_attributes(record.attributes)});
}

void Ingest::touch(NodeId directory, timespec mtime, Moment now) {
    catalog_.put(FormerRow{directory, Aspect::directory_mtime, now, encode_time(mtime)});
}

}  // namespace qufs::history
