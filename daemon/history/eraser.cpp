// SPDX-License-Identifier: GPL-2.0-only
#include "history/eraser.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "history/owners.hpp"
#include "io/path.hpp"

namespace qufs::history {
namespace {

constexpr size_t kOthersMax = 1000;

std::string without_xattrs(std::string_view encoded) {
    Attributes attributes = decode_attributes(encoded);
    attributes.xattrs_known &= attributes.xattrs.empty();
    attributes.xattrs.clear();
    return encode_attributes(attributes);
}

// Of a file that has been moved or has hard links.
void add_other_names(Catalog& catalog, NodeId node, const std::string& forgotten,
                     std::set<std::string>& paths) {
    for (const LinkRow& link :
         catalog.all<LinkRow>("WHERE node = ? AND until = ?", node, kForever)) {
        std::string path = join_path(catalog.path_of(link.parent, kPresent), link.name);
        if (!is_within(path, forgotten)) {
            paths.insert(std::move(path));
        }
    }
}

}  // namespace

Eraser::Eraser(const Context& context, References& references, Versions& versions, std::string path)
    : context_(context),
      catalog_(context.catalog),
      references_(references),
      versions_(versions),
      path_(std::move(path)) {
    std::vector<Tenancy> tenancies = lineage_.tenancies(path_);
    // A hard link, or a name that has never changed, has no row.
    if (const auto live = tree_.stat(path_); live && !S_ISDIR(live->attributes.mode)) {
        if (const auto node = catalog_.identify(live->file)) {
            doomed_[node->id].until = kForever;
        }
    }
    collect(tenancies);
}

void Eraser::collect(const std::vector<Tenancy>& tenancies) {
    for (std::vector<Tenancy> pending = tenancies; !pending.empty();) {
        const Tenancy tenancy = std::move(pending.back());
        pending.pop_back();
        const LinkRow& link = tenancy.link;
        Doomed& doomed = doomed_[link.node];
        doomed.links.push_back(link);
        if (std::exchange(doomed.until, std::max(doomed.until, link.until)) >= link.until) {
            continue;
        }
        for (auto child = catalog_.first<LinkRow>("WHERE parent = ? ORDER BY name", link.node);
             child; child = catalog_.first<LinkRow>("WHERE parent = ? AND name > ? ORDER BY name",
                                                    link.node, child->name)) {
            std::ranges::move(lineage_.tenancies({tenancy}, child->name),
                              std::back_inserter(pending));
        }
    }
}

std::vector<VersionRow> Eraser::versions_of(NodeId node, const Doomed& doomed) {
    return catalog_.all<VersionRow>("WHERE node = ? AND since < ?", node, doomed.until);
}

void Eraser::survey(Forgotten& report) {
    Owners owners(catalog_, references_);
    std::set<std::string> paths{path_};
    std::set<std::string> snapshots;
    std::set<std::string> others;
    for (const auto& [node, doomed] : doomed_) {
        for (const LinkRow& link : doomed.links) {
            paths.insert(catalog_.path_of(node, before(link.until)));
        }
        for (const VersionRow& version : versions_of(node, doomed)) {
            report.versions += version.is_listed() ? 1 : 0;
            std::ranges::move(describe_stored(catalog_, version).snapshots,
                              std::inserter(snapshots, snapshots.end()));
            if (const auto root = root_of(version)) {
                owners.add_tree(context_.store, *root);
            }
            if (version.until == kForever) {
                add_other_names(catalog_, node, path_, others);
            }
        }
    }
    while (others.size() < kOthersMax && owners.advance(4096, [&](const VersionRow& version) {
        const auto doomed = doomed_.find(version.node);
        if (doomed == doomed_.end() || version.since >= doomed->second.until) {
            others.insert(catalog_.path_of(version.node, before(version.until)));
        }
    })) {
    }
    report.is_live = tree_.stat(path_).has_value();
    report.is_known = report.is_live || !doomed_.empty();
    report.paths.assign(paths.begin(), paths.end());
    report.snapshots.assign(snapshots.begin(), snapshots.end());
    report.others.assign(others.begin(), others.end());
}

// A row with no bytes stays for each version, or under another name the file would pass for empty.
void Eraser::erase(NodeId id, const Doomed& doomed, Moment now) {
    const auto edit = catalog_.edit_of(id);
    for (const VersionRow& version : versions_of(id, doomed)) {
        const bool is_live = version.until == kForever && !(edit && edit->changed) &&
                             version.keeping != Keeping::lost;
        VersionRow blank = version.without_bytes(is_live ? Keeping::live : Keeping::dropped);
        blank.attributes = without_xattrs(version.attributes);
        references_.put(blank, version);
    }
    for (const FormerRow& former :
         catalog_.all<FormerRow>("WHERE node = ? AND until <= ?", id, doomed.until)) {
        catalog_.erase(former);
    }
    for (LinkRow link : catalog_.all<LinkRow>("WHERE node = ? AND since < ?", id, kForever)) {
        // A name outlasts its place at the path if a directory above it has moved.
        Moment doomed_until = kAlways;
        for (const LinkRow& other : doomed.links) {
            if (std::tie(other.parent, other.name, other.since) ==
                std::tie(link.parent, link.name, link.since)) {
                doomed_until = std::max(doomed_until, other.until);
            }
        }
        if (doomed_until == kAlways && link.since > doomed.until) {
            continue;
        }
        catalog_.erase(link);
        link.origin_parent = NodeId::none;
        link.origin_name.clear();
        link.since = doomed_until == kForever ? now : std::max(link.since, doomed_until);
        if (link.since < link.until) {
            catalog_.put(link);
        }
    }
}

void Eraser::erase_if_unused(NodeId id) {
    const auto node = catalog_.find_node(id);
    if (!node || node->gone == kForever || catalog_.first<LinkRow>("WHERE parent = ?", id) ||
        catalog_.first<VersionRow>("WHERE node = ? AND keeping != ?", id, Keeping::dropped)) {
        return;
    }
    for (const LinkRow& link : catalog_.all<LinkRow>("WHERE node = ?", id)) {
        catalog_.erase(link);
    }
    erase_node(catalog_, references_, *node);
}

// Otherwise each snapshot would show the live file, as one that has never changed.
void Eraser::renew_live_name(Moment now) {
    const auto live = tree_.stat(path_);
    if (!live) {
        return;
    }
    Record record;
    record.file = live->file;
    record.attributes = live->attributes;
    record.ctime_after = live->attributes.ctime;
    LinkRow link = Names(context_, versions_).existing(path_, record, now);
    NodeRow node = catalog_.node(link.node);
    if (!catalog_.edit_of(node.id)) {
        versions_.account(node, record, now);
    }
    catalog_.erase(link);
    link.since = now;
    catalog_.put(link);
}

void Eraser::erase() {
    const Moment now = advance(catalog_, time_of(catalog_, catalog_.head().last));
    renew_live_name(now);
    for (const auto& [node, doomed] : doomed_) {
        erase(node, doomed, now);
    }
    // Until no directory has lost its last child.
    for (uint64_t revision = 0;
         std::exchange(revision, catalog_.revision()) != catalog_.revision();) {
        for (auto node = doomed_.rbegin(); node != doomed_.rend(); ++node) {
            erase_if_unused(node->first);
        }
    }
    catalog_.head().owes_scan = true;  // which lets go of removed files that were kept for these
    catalog_.put(catalog_.head());
}

}  // namespace qufs::history
