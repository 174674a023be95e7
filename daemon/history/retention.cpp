// SPDX-License-Identifier: GPL-2.0-only
#include "history/retention.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "history/fairness.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kKeepNsMin = 1'000'000'000;
constexpr int64_t kBatchRows = 256;
constexpr size_t kDropsMax = 65'536;
constexpr size_t kChangedBytesMax = size_t{4} << 20;
// A new base costs a pass over the catalog, so it must free this part of the journal. That is less
// than the tenth of the budget for which make_room() is asked.
constexpr uint64_t kErasedShareMin = 16;

}  // namespace

void Retention::load_marks() {
    marks_.clear();
    for (const MarkRow& mark : catalog_.all<MarkRow>("ORDER BY moment")) {
        marks_.push_back(mark.moment);
    }
}

bool Retention::needed(Moment since, Moment until) const {
    const auto mark = std::ranges::lower_bound(marks_, since);
    return mark != marks_.end() && *mark < until;
}

// A name's last file says who may read the earlier ones, and is the one to undelete.
bool Retention::needed(const LinkRow& link) {
    if (needed(link.since, link.until)) {
        return true;
    }
    if (catalog_.last_link(link.parent, link.name).value_or(link).since != link.since) {
        return false;
    }
    bool found = false;
    catalog_.scan<LinkRow>(
        "WHERE parent = ? AND name = ? AND since < ? ORDER BY since",
        [&](const LinkRow& earlier) {
            found = needed(earlier.since, earlier.until);
            return !found;
        },
        link.parent, link.name, link.since);
    return found;
}

bool Retention::overdue() const {
    return catalog_.changed_bytes() > kChangedBytesMax || drops_left_ == 0;
}

uint64_t Retention::garbage_bytes() {
    drops_left_ -= references_.apply_drops(drops_left_);  // or it would be an estimate
    return references_.frees().bytes() + journal_.size().erased_bytes;
}

void Retention::note_thinned(Moment until) {
    catalog_.head().thinned = std::max(catalog_.head().thinned, until);
}

void Retention::choose_marks(Moment now, int64_t keep_ns) {
    const HeadRow& head = catalog_.head();
    std::set<Moment> existing;
    for (const MarkRow& mark : catalog_.all<MarkRow>("WHERE name = ?", "")) {
        existing.insert(mark.moment);
    }
    // The oldest tree stays, so that no time within history rounds down to nothing.
    const Moment start = std::max(before(head.first), head.floor);
    std::set<Moment> wanted;
    if (start >= head.thinned) {
        wanted.insert(start);
    } else if (!existing.empty()) {
        wanted.insert(*existing.begin());
    }
    for (int64_t age = keep_ns; now.value - age > start.value; age *= 2) {
        const Moment high{now.value - age};
        const Moment low{std::max<int64_t>(high.value - age + 1, 1)};
        // The interval's one multiple of its length was also that of each shorter interval that it
        // has passed through, so it has been kept, unless keep_all has changed.
        const Moment round{high.value - high.value % age};
        const Moment whole = std::max(head.thinned, start);
        const auto other = existing.lower_bound(low);
        if (round >= whole || existing.contains(round)) {
            wanted.insert(round);
        } else if (other != existing.end() && *other <= high) {
            wanted.insert(*other);
        } else if (whole <= high) {
            wanted.insert(whole);
        }
        if (low <= start) {
            break;
        }
    }
    // Those younger than keep_all are from when it was shorter, and may be all that is left there.
    for (const Moment moment : existing) {
        if (!wanted.contains(moment) && moment.value <= now.value - keep_ns) {
            catalog_.erase(MarkRow{moment, ""});
            swept_ = std::min(swept_, moment);
        }
    }
    for (const Moment moment : wanted) {
        if (!existing.contains(moment)) {
            catalog_.put(MarkRow{moment, ""});
        }
    }
    load_marks();
}

void Retention::thin(std::chrono::nanoseconds keep_all) {
    const HeadRow& head = catalog_.head();
    const int64_t keep_ns = std::max(keep_all.count(), kKeepNsMin);
    const Moment now = context_.now();
    const Moment horizon{now.value - keep_ns};
    sweep_end_ = head.floor;
    if (head.first != kAlways && horizon > head.first) {
        choose_marks(now, keep_ns);
        // What is still in the spool may end rows at any moment after the last.
        sweep_end_ = std::max(sweep_end_, std::min(horizon, head.last));
    }
}

void Retention::reconsider(Moment moment, std::chrono::nanoseconds keep_all) {
    swept_ = std::min(swept_, moment);
    thin(keep_all);
}

void Retention::sweep_on(size_t limit) {
    const uint64_t start = references_.work();
    drops_left_ = kDropsMax;
    load_marks();
    // A row may stand for any number of objects, so a stride is as long as those so far allow.
    for (uint64_t seen = 0, spent = 0; owes_sweep() && !overdue() && spent < limit;) {
        const uint64_t rows = std::clamp<uint64_t>((limit - spent) * seen / (spent + 1), 1,
                                                   std::min<uint64_t>(seen + 1, kBatchRows));
        const Moment to = stride(swept_, sweep_end_, static_cast<int64_t>(rows));
        sweep(swept_, to);
        swept_ = to;
        seen += rows;
        spent = std::max(seen, references_.work() - start);
    }
}

// How far from here about this many rows of each table end.
Moment Retention::stride(Moment from, Moment limit, int64_t rows) {
    for (const std::string_view table : {LinkRow::kTable, VersionRow::kTable, FormerRow::kTable}) {
        limit.value =
            catalog_
                .run(fmt::format("SELECT until FROM {} WHERE until > ? AND until <= ? AND "
                                 "until < {} ORDER BY until LIMIT 1 OFFSET ?",
                                 table, kForever.value),
                     from, limit, rows - 1)
                .value_or(limit.value);
    }
    return limit;
}

void Retention::sweep(Moment from, Moment to) {
    // The last term lets SQLite use the partial indexes.
    const std::string range =
        fmt::format("WHERE until > ? AND until <= ? AND until < {}", kForever.value);
    for (const VersionRow& version : catalog_.all<VersionRow>(range, from, to)) {
        sweep(version, to);
    }
    for (const LinkRow& link : catalog_.all<LinkRow>(range, from, to)) {
        sweep(link, to);
    }
    for (const FormerRow& former : catalog_.all<FormerRow>(range, from, to)) {
        sweep(former);
    }
    catalog_.yield();
}

// A deleted file keeps its last version, its last name and its last attributes while it keeps any.
void Retention::sweep(const VersionRow& version, Moment to) {
    const auto node = catalog_.find_node(version.node);
    if (!node || needed(version.since, version.until)) {
        return;
    }
    if (version.until >= node->gone) {
        drop_if_unneeded(node->id, to);
        return;
    }
    // A stretch of unknown bytes may follow. With no row before it, it would pass for the time
    // before the file's first save, when it was empty.
    const auto next = catalog_.first<VersionRow>("WHERE node = ? AND since > ? ORDER BY since",
                                                 version.node, version.since);
    const Moment known_from = next ? next->since : node->gone;
    if (known_from != kForever &&
        (known_from > std::max(to, catalog_.head().thinned) || needed(version.until, known_from))) {
        VersionRow unknown = version.without_bytes(Keeping::dropped);
        unknown.until = known_from;
        note_thinned(version.until);
        references_.put(unknown, version);
    } else {
        note_thinned(known_from == kForever ? version.until : known_from);
        references_.erase(version);
    }
}

void Retention::sweep(const LinkRow& link, Moment to) {
    const auto node = catalog_.find_node(link.node);
    if (!node || needed(link)) {
        return;
    }
    // Access to a version depends on every name that it had, and on those of its directories.
    if (link.until < node->gone && node->type != S_IFDIR &&
        !catalog_.first<VersionRow>("WHERE node = ? AND since < ? AND +until > ?", node->id,
                                    link.until, link.since)) {
        note_thinned(link.until);
        catalog_.erase(link);
        drop_if_unneeded(link.parent, to);
    }
    drop_if_unneeded(node->id, to);
}

void Retention::sweep(const FormerRow& former) {
    const Moment since =
        catalog_
            .first<FormerRow>("WHERE node = ? AND aspect = ? AND until < ? ORDER BY until DESC",
                              former.node, former.aspect, former.until)
            .value_or(FormerRow{})
            .until;
    if (needed(since, former.until)) {
        return;
    }
    // Access to a version depends on its last attributes too, and on those of its directories.
    if (former.aspect == Aspect::attributes) {
        const NodeRow node = catalog_.node(former.node);
        if (former.until >= node.gone ||
            (node.type == S_IFDIR && former.until > catalog_.head().floor) ||
            catalog_.first<VersionRow>(
                "WHERE node = ?1 AND since < ?2 AND +until <= ?2 AND +until > ?3", node.id,
                former.until, since)) {
            return;
        }
    }
    note_thinned(former.until);
    catalog_.erase(former);
}

void Retention::drop_if_unneeded(NodeId id, Moment to) {
    std::vector<NodeId> pending{id};
    while (!pending.empty()) {
        const auto node = catalog_.find_node(pending.back());
        pending.pop_back();
        if (!node || node->gone > to || catalog_.first<LinkRow>("WHERE parent = ?", node->id)) {
            continue;
        }
        const auto links = catalog_.all<LinkRow>("WHERE node = ?", node->id);
        if (std::ranges::any_of(
                links, [&](const LinkRow& link) { return link.until > to || needed(link); })) {
            continue;
        }
        note_thinned(node->gone);
        for (const LinkRow& link : links) {
            catalog_.erase(link);
            pending.push_back(link.parent);
        }
        erase_node(catalog_, references_, *node);
    }
}

void Retention::make_room(uint64_t bytes, uint64_t budget_bytes) {
    const auto lock = catalog_.lock();
    HeadRow& head = catalog_.head();
    const uint64_t goal = references_.frees().bytes() + bytes;
    drops_left_ = kDropsMax;
    drop_copies(goal, budget_bytes / 2);
    // Names that have come and gone take space too, and only whole trees can give that back.
    if (journal_.size().stored_bytes < budget_bytes / 2) {
        level_shares(catalog_, references_, [&] { return garbage_bytes() >= goal || overdue(); });
    }

    while (garbage_bytes() < goal && head.floor < head.last && !overdue()) {
        const Moment from = head.floor;
        const Moment to{catalog_
                            .run(fmt::format("SELECT until FROM version WHERE until > ? AND "
                                             "until < {} ORDER BY until LIMIT 1",
                                             kForever.value),
                                 from)
                            .value_or(head.last.value)};
        head.floor = stride(from, to, kBatchRows);
        note_thinned(head.floor);
        for (const MarkRow& mark :
             catalog_.all<MarkRow>("WHERE moment < ? AND name = ?", head.floor, "")) {
            catalog_.erase(mark);
            swept_ = std::min(swept_, mark.moment);
        }
        load_marks();
        sweep(from, head.floor);
        catalog_.put(head);
    }
    drop_copies(goal, std::nullopt);
    if (const Journal::Size size = journal_.size();
        size.erased_bytes > size.stored_bytes / kErasedShareMin) {
        journal_.invalidate();
        catalog_.put(head);  // so that a CP is due
    }
}

// Oldest files first, until there is this much garbage or the copies have only the spared size.
void Retention::drop_copies(uint64_t goal_bytes, std::optional<uint64_t> spared_bytes) {
    constexpr std::string_view kCopies =
        "WHERE node > ? AND until = ? AND keeping = ? AND size > 0";
    const auto wanted = [&](const VersionRow& version) {
        return !spared_bytes || !Content::decode(version.content).borrows;
    };
    const auto done = [&] { return garbage_bytes() >= goal_bytes || overdue(); };
    if (done()) {
        return;
    }
    uint64_t bytes = 0;
    catalog_.scan<VersionRow>(
        kCopies,
        [&](const VersionRow& version) {
            bytes += wanted(version) ? version.size : 0;
            catalog_.yield();
            return true;
        },
        NodeId::none, kForever, Keeping::stored);

    for (NodeId node = NodeId::none; bytes > spared_bytes.value_or(0) && !done();) {
        const auto version = catalog_.first<VersionRow>(fmt::format("{} ORDER BY node", kCopies),
                                                        node, kForever, Keeping::stored);
        if (!version) {
            break;
        }
        node = version->node;
        if (wanted(*version)) {
            bytes -= version->size;
            drop_copy(*version, !spared_bytes);
        }
    }
}

void Retention::drop_copy(const VersionRow& version, bool last_resort) {
    const NodeRow node = catalog_.node(version.node);
    const std::string path = catalog_.path_of(node.id, kPresent);
    const uint64_t position = catalog_.head().position;
    const auto edit = catalog_.edit_of(node.id);
    if (edit && edit->changed) {
        return;  // it is about to be an old version
    }
    bool redundant = false;
    bool changing = false;
    {
        const auto unlocked = catalog_.unlock();
        auto live = context_.tree.stat(node.file);
        live = live ? live : context_.tree.stat(path);
        redundant = live && live->file.same_file(node.file) && node.doubted == kAlways &&
                    nanoseconds_of(live->attributes.ctime) == node.ctime_ns;
        if (!redundant && last_resort) {
            context_.spool.refresh();
            context_.spool.look_ahead(node.file, position, [&](const Event&) {
                changing = true;
                return false;
            });
        }
    }
    if (!redundant &&
        (!last_resort || changing || catalog_.is_held(version.since, version.until))) {
        return;
    }
    if (!redundant) {
        context_.losses.version(path, "there was no room for it");
    }
    references_.put(version.without_bytes(redundant ? Keeping::live : Keeping::lost), version);
}

}  // namespace qufs::history
