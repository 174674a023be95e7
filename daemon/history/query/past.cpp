// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/past.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "history/query/inference.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr uint64_t kNodeNumberBit = uint64_t{1} << 62;

bool matches(const NodeRow& node, const LiveEntry& live) {
    return node.type == (live.attributes.mode & S_IFMT) &&
           (node.type == S_IFDIR || node.file.same_file(live.file));
}

}  // namespace

uint32_t Subject::type() const {
    return node ? node->type : live.value().attributes.mode & S_IFMT;
}

Moment Past::changed_at(const LiveEntry& live) {
    return context_.moment_of(nanoseconds_of(live.attributes.ctime));
}

Subject Past::root() {
    return {"", catalog_.node(NodeId::root), tree_.stat("/"), "/"};
}

Subject Past::subject(NodeId id, std::string name) {
    Subject subject{std::move(name), catalog_.node(id), std::nullopt, ""};
    const NodeRow& node = *subject.node;
    if (node.gone != kForever) {
        return subject;
    }
    const std::string path = catalog_.path_of(id, kPresent);
    if (auto live = tree_.stat(path); live && matches(node, *live)) {
        subject.live = std::move(live);
        subject.live_path = path;
    } else if (node.type != S_IFDIR) {
        subject.live = tree_.stat(node.file);
    }
    return subject;
}

std::optional<Subject> Past::child(const Subject& directory, const std::string& name, Moment at) {
    const auto last = directory.node ? catalog_.last_link(directory.node->id, name) : std::nullopt;
    const bool open = last && last->until == kForever;
    if (last && (open ? last->since > at : last->until > at)) {
        const auto link = catalog_.link_at(last->parent, name, at);
        return link ? std::optional(subject(link->node, name)) : std::nullopt;
    }

    Subject found{name, std::nullopt, std::nullopt, ""};
    if (directory.live && !directory.live_path.empty()) {
        found.live_path = join_path(directory.live_path, name);
        found.live = tree_.stat(found.live_path);
    }
    if (open) {
        if (NodeRow node = catalog_.node(last->node); found.live && matches(node, *found.live)) {
            found.node = std::move(node);
            return found;
        }
        // It has been replaced or removed around the module.
        const auto& witness = found.live ? found.live : directory.live;
        if (!witness || at < changed_at(*witness)) {
            return subject(last->node, name);
        }
    }
    if (!found.live || at < birth_of(context_, *found.live).value_or(kAlways)) {
        return std::nullopt;
    }
    const bool known_absent = last || (directory.node && directory.node->born != kAlways) ||
                              had_known_names(catalog_, found.live->file, found.live->attributes);
    if (known_absent &&
        at < latest_arrival(context_, last, found.live->file, found.live->attributes)) {
        return std::nullopt;
    }
    if (auto node = catalog_.identify(found.live->file); node && matches(*node, *found.live)) {
        found.node = std::move(node);
    }
    return found;
}

std::vector<Subject> Past::walk(const std::string& path, Moment at) {
    std::vector<Subject> subjects{root()};
    for (const std::string_view name : split(path, "/")) {
        auto next = subjects.back().type() == S_IFDIR
                        ? child(subjects.back(), std::string(name), at)
                        : std::nullopt;
        if (!next) {
            break;
        }
        subjects.push_back(std::move(*next));
    }
    return subjects;
}

bool Past::accounted(const Subject& subject) {
    if (!subject.node || !subject.live || subject.node->doubted != kAlways) {
        return false;
    }
    const NodeRow& node = *subject.node;
    const int64_t ctime_ns = nanoseconds_of(subject.live->attributes.ctime);
    if (node.ctime_ns == ctime_ns || catalog_.edit_of(node.id)) {
        return true;
    }
    // Ingest may be halfway through the file's next record, which the live tree has yet to show.
    bool in_hand = false;
    context_.spool.look_ahead(node.file, catalog_.head().position, [&](const Event& next) {
        in_hand = next.ctime_ns == ctime_ns && next.ctime_after_ns == node.ctime_ns;
        return false;
    });
    return in_hand;
}

Attributes Past::attributes(const Subject& subject, Moment at) {
    if (!subject.node) {
        return subject.live.value().attributes;
    }
    const NodeId id = subject.node->id;
    const auto next = [&](Aspect aspect) {
        return catalog_.first<FormerRow>(
            "WHERE node = ? AND aspect = ? AND until > ? ORDER BY until", id, aspect, at);
    };
    Attributes attributes;
    const auto former = next(Aspect::attributes);
    // An edit counts as one change, at its end. But who may use a file now is as it is now.
    const auto edit =
        former || (at == kPresent && subject.live) ? std::nullopt : catalog_.edit_of(id);
    if (former || edit) {
        attributes = decode_attributes(former ? former->value : edit->attributes);
    } else if (subject.live) {
        attributes = subject.live->attributes;
    } else if (const auto version = catalog_.last_version(id)) {
        attributes = decode_attributes(version->attributes);
    } else {  // it went around the module, and nothing says who could use it
        attributes.mode = subject.node->type | S_IRWXU;
        attributes.links = 1;
        attributes.xattrs_known = false;
    }
    if (subject.node->type == S_IFDIR) {
        const auto mtime = next(Aspect::directory_mtime);
        if (mtime && (!former || mtime->until < former->until)) {
            attributes.mtime = decode_time(mtime->value);
        }
    }
    return attributes;
}

Entry Past::outline(const Subject& subject, Moment at) {
    Entry entry;
    entry.name = subject.name;
    entry.attributes = attributes(subject, at);
    if (subject.live) {
        entry.target = subject.live->target;
        entry.file = subject.live->file.inode;
    } else if (subject.node) {
        entry.target = subject.node->target;
        entry.file = kNodeNumberBit | static_cast<uint64_t>(subject.node->id);
    }
    if (subject.node &&
        (subject.node->id == NodeId::root || catalog_.name_of(subject.node->id, kPresent))) {
        entry.node = subject.node->id;
    }
    return entry;
}

Entry Past::describe(const Subject& subject, const VersionRow& version, Moment at) {
    Entry entry = outline(subject, at);
    // The live file's attributes are not this version's after a change around the module.
    if (version.until == kForever && subject.live && !accounted(subject) &&
        !catalog_.first<FormerRow>("WHERE node = ? AND aspect = ? AND until > ?", version.node,
                                   Aspect::attributes, at)) {
        entry.attributes =
            before_unseen_change(decode_attributes(version.attributes), entry.attributes);
    }
    entry.attributes.size = version.size;
    if (version.overwritten != kForever && version.overwritten <= at) {
        entry.overwritten = version.overwritten;
    }
    if (version.keeping == Keeping::stored ||
        (version.keeping == Keeping::live && accounted(subject))) {
        entry.bytes = Bytes::readable;
        entry.key = Keys::of(version);
        if (subject.node) {
            keys_.note_path(*subject.node, subject.live_path);
        }
    } else {
        entry.bytes = version.keeping == Keeping::excluded ? Bytes::excluded : Bytes::lost;
    }
    return entry;
}

Entry Past::describe(const Subject& subject, Moment at) {
    if (subject.type() != S_IFREG) {
        return outline(subject, at);
    }
    const auto version = subject.node ? catalog_.first<VersionRow>(
                                            "WHERE node = ? AND since <= ? ORDER BY since DESC",
                                            subject.node->id, at)
                                      : std::nullopt;
    const bool holds = version && version->until > at;
    const bool ends = holds && version->until != kForever;
    if (subject.live && !ends && !(accounted(subject) && (holds || !version)) &&
        at >= std::max(changed_at(*subject.live), subject.node ? subject.node->doubted : kAlways)) {
        Entry entry = outline(subject, at);
        entry.attributes = subject.live->attributes;
        entry.bytes = Bytes::readable;
        entry.key = keys_.of(*subject.live, subject.live_path);
        return entry;
    }
    const bool known =
        subject.node && (subject.node->doubted == kAlways || at < subject.node->doubted);
    if (holds && known) {
        return describe(subject, *version, at);
    }
    Entry entry = outline(subject, at);
    entry.bytes = Bytes::lost;
    // A new file is empty until its first edit ends; but thinning also leaves no version.
    if (known && subject.node->born != kAlways && !version &&
        (at >= catalog_.head().thinned || catalog_.first<MarkRow>("WHERE moment = ?", at) ||
         !catalog_.last_version(subject.node->id))) {
        entry.attributes.size = 0;
        entry.bytes = Bytes::readable;
        entry.key = Keys::of_empty();
    }
    return entry;
}

std::vector<std::string> Past::names(const std::vector<NodeId>& directories,
                                     std::vector<std::string> names, const std::string& after,
                                     size_t limit) {
    for (const NodeId directory : directories) {
        std::string name = after;
        for (size_t count = 0; count < limit; ++count) {
            const auto link = catalog_.first<LinkRow>("WHERE parent = ? AND name > ? ORDER BY name",
                                                      directory, name);
            if (!link) {
                break;
            }
            names.push_back(name = link->name);
        }
        std::ranges::sort(names);
        names.erase(std::unique(names.begin(), names.end()), names.end());
        names.resize(std::min(names.size(), limit));
    }
    return names;
}

}  // namespace qufs::history
