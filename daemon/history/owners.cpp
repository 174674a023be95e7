// SPDX-License-Identifier: GPL-2.0-only
#include "history/owners.hpp"

#include "history/catalog/clock.hpp"

namespace qufs::history {

bool Owners::add(uint64_t number) {
    return seen_.insert(number) && waiting_.insert(number);
}

bool Owners::add(const store::Name& name) {
    const auto object = find_object(catalog_, name);
    if (object) {
        add(object->number);
    }
    return object.has_value();
}

void Owners::add_tree(const store::Store& store, const Part& part) {
    if (const auto object = find_object(catalog_, part.name); object && add(object->number)) {
        for (const Part& child : children_in(catalog_, store, part)) {
            add_tree(store, child);
        }
    }
}

bool Owners::advance(size_t limit, const std::function<void(const VersionRow&)>& visit) {
    for (size_t followed = 0; followed < limit; ++followed) {
        if (!current_) {
            current_ = waiting_.take_any();
            after_ = {};
        }
        if (!current_) {
            return false;
        }
        const std::vector<Holder> holders = references_.index().holders(*current_, after_, limit);
        for (const Holder& holder : holders) {
            after_ = holder;
            if (holder.is_object()) {
                add(holder.object());
            } else if (const auto version = catalog_.first<VersionRow>(
                           "WHERE node = ? AND since = ?", holder.node(), holder.since())) {
                visit(*version);
            }
        }
        followed += holders.size();
        if (holders.size() < limit) {
            current_.reset();
        }
        catalog_.yield();
    }
    return true;
}

StoredVersion describe_stored(Catalog& catalog, const VersionRow& version) {
    StoredVersion described;
    described.path = catalog.path_of(version.node, before(version.until));
    if (version.since >= catalog.head().first) {
        described.time_ns = time_of(catalog, version.since);
    }
    described.current = version.until == kForever;
    // From a doubt on, snapshots have the live file instead.
    const Moment until =
        described.current ? catalog.node(version.node).known_until() : version.until;
    if (catalog.is_held(version.since, until)) {
        for (const MarkRow& mark :
             catalog.all<MarkRow>("WHERE moment >= ? AND moment < ? AND name != ? ORDER BY moment",
                                  version.since, until, "")) {
            described.snapshots.push_back(mark.name);
        }
    }
    return described;
}

}  // namespace qufs::history
