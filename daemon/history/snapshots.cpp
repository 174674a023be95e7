// SPDX-License-Identifier: GPL-2.0-only
#include "history/snapshots.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr size_t kSnapshotsMax = 4096;
constexpr size_t kScanPageRows = 256;
constexpr size_t kScanPagesMax = 64;
constexpr uint64_t kVersionCostBytes = 4096;  // of walking one, besides its size

}  // namespace

Snapshot Snapshots::describe(const MarkRow& mark) {
    return {mark.name, mark.schedule, mark.moment, time_of(catalog_, mark.moment)};
}

std::vector<Snapshot> Snapshots::list() {
    std::vector<Snapshot> snapshots;
    for (const MarkRow& mark : catalog_.all<MarkRow>("WHERE name != ? ORDER BY moment", "")) {
        snapshots.push_back(describe(mark));
    }
    return snapshots;
}

Snapshot Snapshots::find(const std::string& name) {
    const auto mark = name.empty() ? std::nullopt : catalog_.first<MarkRow>("WHERE name = ?", name);
    if (!mark) {
        throw Error(ENOENT, fmt::format("there is no snapshot {}; see \"qufs snapshot list\"",
                                        quote(name)));
    }
    return describe(*mark);
}

void Snapshots::require_free(const std::string& name) {
    if (catalog_.first<MarkRow>("WHERE name = ?", name)) {
        throw Error(EEXIST, fmt::format("there is a snapshot {} already", quote(name)));
    }
    if (catalog_.snapshots().size() >= kSnapshotsMax) {
        throw Error(EMLINK, fmt::format("a mount may have {} snapshots and clones; delete some",
                                        kSnapshotsMax));
    }
}

int64_t Snapshots::guard_ns() {
    int64_t latest_ns = 0;
    for (const Moment moment : catalog_.snapshots()) {
        latest_ns = std::max(latest_ns, time_of(catalog_, moment));
    }
    return latest_ns;
}

void Snapshots::add(const Snapshot& snapshot) {
    catalog_.put(MarkRow{snapshot.moment, snapshot.name, snapshot.schedule});
}

void Snapshots::remove(const Snapshot& snapshot) {
    catalog_.erase(MarkRow{snapshot.moment, snapshot.name, snapshot.schedule});
    catalog_.head().owes_scan = true;
    restart();
}

// Subtraction walks the trees of the versions that leave the summary, and addition those that stay.
// The summary counts its references, so either is right however blocks have come to be shared.
bool Snapshots::is_cheaper_to_add() {
    uint64_t leaving = 0;
    uint64_t staying = 0;
    catalog_.scan<VersionRow>("WHERE summary > 0", [&](const VersionRow& version) {
        const bool stays = catalog_.is_held(version.since, version.until);
        if (version.summary == catalog_.head().summary) {
            (stays ? staying : leaving) += version.size + kVersionCostBytes;
        }
        catalog_.yield();
        return true;
    });
    return staying < leaving;
}

// Their bytes were never in the store, so the versions that borrow them go too.
void Snapshots::release_kept_files() {
    for (const KeptRow& kept : catalog_.all<KeptRow>("")) {
        if (lends_to_snapshot(catalog_, kept.node)) {
            continue;
        }
        for (const VersionRow& version : catalog_.all<VersionRow>("WHERE node = ? AND keeping = ?",
                                                                  kept.node, Keeping::stored)) {
            if (Content::decode(version.content).borrows) {
                references_.put(version.without_bytes(Keeping::dropped), version);
            }
        }
        catalog_.erase(kept);
    }
}

void Snapshots::scan(size_t limit) {
    if (!owes_scan()) {
        return;
    }
    if (!cursor_) {
        if (is_cheaper_to_add()) {
            references_.reset_summary();
        }
        release_kept_files();
        cursor_.emplace();
    }
    // A row that stays as it is costs only a read.
    const uint64_t start = references_.work();
    size_t changed = 0;
    for (size_t page = 0; page < kScanPagesMax; ++page) {
        const auto versions = catalog_.all<VersionRow>(
            "WHERE summary > 0 AND (node, since) > (?, ?) ORDER BY node, since LIMIT ?",
            cursor_->first, cursor_->second, kScanPageRows);
        for (const VersionRow& version : versions) {
            if (std::max<uint64_t>(changed, references_.work() - start) >= limit) {
                return;
            }
            if (version.summary != catalog_.head().summary ||
                !catalog_.is_held(version.since, version.until)) {
                references_.put(version, version);
                ++changed;
            }
            cursor_ = {version.node, version.since};
        }
        catalog_.yield();
        if (versions.size() < kScanPageRows) {
            catalog_.head().owes_scan = false;
            catalog_.put(catalog_.head());
            restart();
            return;
        }
    }
}

// `dropped` has only the objects that are still referred to.
uint64_t Snapshots::freed_by(const Part& part, std::map<uint64_t, int64_t>& dropped) {
    const auto object = find_object(catalog_, part.name);
    if (!object || ++dropped[object->number] < object->count) {
        return 0;
    }
    dropped.erase(object->number);
    uint64_t bytes = stored_bytes_of(catalog_, context_.store, part.name);
    for (const Part& child : children_in(catalog_, context_.store, part)) {
        bytes += freed_by(child, dropped);
    }
    return bytes;
}

uint64_t Snapshots::exclusive_bytes(const Snapshot& snapshot) {
    const std::vector<Moment> moments = catalog_.snapshots();
    const auto [first, end] = std::equal_range(moments.begin(), moments.end(), snapshot.moment);
    if (end - first != 1) {
        return 0;
    }
    const Moment earlier = first == moments.begin() ? before(kAlways) : *std::prev(first);
    const Moment later = end == moments.end() ? kPresent : *end;
    const auto is_alone = [&](const VersionRow& version) {
        return version.since > earlier && version.since <= snapshot.moment &&
               version.until > snapshot.moment && version.until <= later;
    };

    uint64_t bytes = 0;
    std::map<uint64_t, int64_t> dropped;
    for (const VersionRow& version : catalog_.all<VersionRow>(
             fmt::format("WHERE until > ? AND until <= ? AND until < {} AND +summary > 0",
                         kForever.value),
             snapshot.moment, later)) {
        if (const auto root = is_alone(version) ? root_of(version) : std::nullopt) {
            bytes += freed_by(*root, dropped);
        }
    }
    for (const KeptRow& kept : catalog_.all<KeptRow>("")) {
        const auto held = catalog_.all<VersionRow>("WHERE node = ? AND +summary > 0", kept.node);
        bytes += !held.empty() && std::ranges::all_of(held, is_alone) ? kept.bytes : 0;
    }
    return bytes;
}

}  // namespace qufs::history
