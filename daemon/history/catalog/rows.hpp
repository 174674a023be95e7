// SPDX-License-Identifier: GPL-2.0-only
// The catalog's rows. Each holds from `since` up to but not including `until`. The first kKeys
// fields are the primary key; kTag marks the row in the journal.
#pragma once

#include <limits>
#include <string>
#include <tuple>

#include "history/spool/record.hpp"

namespace qufs::history {

inline constexpr Moment kAlways{0};  // since before history began
inline constexpr Moment kForever{std::numeric_limits<int64_t>::max()};

[[nodiscard]] constexpr Moment before(Moment moment) {
    return {moment.value - 1};
}

struct NodeRow {
    NodeId id{};
    uint32_t type = 0;  // S_IF*
    FileId file;        // empty for a directory, which is known by its name alone
    Moment born = kAlways;
    Moment gone = kForever;
    int64_t ctime_ns = 0;  // after the last recorded change
    Moment doubted =
        kAlways;  // at a crash, gap or unseen change, past which an equal ctime proves nothing
    std::string target;          // of a symbolic link that has lost a name
    Moment rewritten = kAlways;  // at the last edit that left the same bytes, and so no version

    // From here on, nothing says that its last version stands for its bytes.
    [[nodiscard]] Moment known_until() const { return doubted == kAlways ? kForever : doubted; }

    static constexpr int kTag = 1;
    static constexpr int kKeys = 1;
    static constexpr std::string_view kTable = "node";
    static auto fields(auto& row) {
        return std::tie(row.id, row.type, row.file.inode, row.file.generation, row.file.handle,
                        row.born, row.gone, row.ctime_ns, row.doubted, row.target, row.rewritten);
    }
};

enum class Ending {
    none,
    removed,
    replaced,   // by a rename over it
    moved,      // to an unrelated name
    set_aside,  // moved to a name that extends this one, as editors do when they save
    vanished,   // around the module
};

struct LinkRow {
    NodeId parent{};
    std::string name;
    Moment since = kAlways;
    Moment until = kForever;
    NodeId node{};
    Ending ending = Ending::none;
    NodeId origin_parent{};  // of the name that it was moved from
    std::string origin_name;
    Moment sweep;  // if removed: when the removal of what it held began

    static constexpr int kTag = 2;
    static constexpr int kKeys = 3;
    static constexpr std::string_view kTable = "link";
    static auto fields(auto& row) {
        return std::tie(row.parent, row.name, row.since, row.until, row.node, row.ending,
                        row.origin_parent, row.origin_name, row.sweep);
    }
};

enum class Keeping {
    stored,
    live,  // not copied: the live file stands for it while its ctime is accounted for
    lost,
    excluded,
    dropped,  // on purpose: for another user's sake, with a snapshot, or by `forget`
};

inline constexpr int64_t kNoAuthor = -1;

struct VersionRow {
    NodeId node{};
    Moment since;
    Moment until = kForever;
    Keeping keeping = Keeping::live;
    int64_t author = kNoAuthor;  // none if history did not see it being made
    uint64_t size = 0;
    int64_t ctime_ns = 0;    // that the file had at `since`
    std::string attributes;  // likewise
    std::string content;     // if stored
    // When the live file lost these bytes. The version holds until that edit ends.
    Moment overwritten = kForever;
    uint64_t summary = 0;  // the number of the one that counts it as a snapshot's, or 0
    uint64_t cost = 0;     // the bytes that the store grew by for it
    uint32_t payer = 0;    // its author, or else its owner

    [[nodiscard]] bool is_listed() const {
        return keeping != Keeping::excluded && keeping != Keeping::dropped;
    }
    [[nodiscard]] VersionRow without_bytes(Keeping why) const {
        VersionRow row = *this;
        row.keeping = why;
        row.content.clear();
        row.cost = 0;
        return row;
    }

    static constexpr int kTag = 3;
    static constexpr int kKeys = 2;
    static constexpr std::string_view kTable = "version";
    static auto fields(auto& row) {
        return std::tie(row.node, row.since, row.until, row.keeping, row.author, row.size,
                        row.ctime_ns, row.attributes, row.content, row.overwritten, row.summary,
                        row.cost, row.payer);
    }
};

enum class Aspect { attributes, directory_mtime };

// What a node had until a change: an undo record.
struct FormerRow {
    NodeId node{};
    Aspect aspect{};
    Moment until;
    std::string value;

    static constexpr int kTag = 4;
    static constexpr int kKeys = 3;
    static constexpr std::string_view kTable = "former";
    static auto fields(auto& row) { return std::tie(row.node, row.aspect, row.until, row.value); }
};

// An edit that has begun and not ended.
struct EditRow {
    NodeId node{};
    bool changed = false;       // and so the bytes from before it have been dealt with
    bool reattributed = false;  // so its xattrs may no longer be these
    std::string attributes;     // before it
    // If the file has lost its last name meanwhile.
    Moment removed = kAlways;
    uint64_t removal_position = 0;
    KeptId kept = KeptId::none;

    static constexpr int kTag = 5;
    static constexpr int kKeys = 1;
    static constexpr std::string_view kTable = "edit";
    static auto fields(auto& row) {
        return std::tie(row.node, row.changed, row.reattributed, row.attributes, row.removed,
                        row.removal_position, row.kept);
    }
};

// From `since` to the next row, a moment is the clock's time plus the offset.
struct ClockRow {
    Moment since;
    int64_t offset_ns = 0;

    static constexpr int kTag = 6;
    static constexpr int kKeys = 1;
    static constexpr std::string_view kTable = "clock";
    static auto fields(auto& row) { return std::tie(row.since, row.offset_ns); }
};

// A moment whose whole tree survives thinning.
struct MarkRow {
    Moment moment;
    std::string name;        // of a snapshot. Retention's own have none, and it drops no others
    std::string schedule{};  // that made the snapshot

    static constexpr int kTag = 7;
    static constexpr int kKeys = 2;
    static constexpr std::string_view kTable = "mark";
    static auto fields(auto& row) { return std::tie(row.moment, row.name, row.schedule); }
};

// A removed file that stays in the spool's directory, since a snapshot borrows its blocks.
struct KeptRow {
    NodeId node{};
    KeptId kept = KeptId::none;
    uint64_t bytes = 0;

    static constexpr int kTag = 9;
    static constexpr int kKeys = 1;
    static constexpr std::string_view kTable = "kept";
    static auto fields(auto& row) { return std::tie(row.node, row.kept, row.bytes); }
};

// The one row about the whole.
struct HeadRow {
    int64_t line = 0;
    uint64_t consistency_point = 0;
    uint64_t position = 0;  // the spool has been ingested up to here
    bool mounted = false;   // there, which makes the next MOUNT a crash
    bool strict = false;    // that mount has strict durability
    Moment first;           // of any record
    Moment last;
    Moment synced;   // the lower is durable up to here
    Moment thinned;  // before this, only the trees at marks are whole
    Moment floor;    // and before this, none
    int64_t last_node = 1;
    uint64_t versions = 0;
    uint64_t lost_versions = 0;
    uint64_t gaps = 0;
    uint64_t last_object = 0;
    uint64_t summary = 1;     // the number of the summary of what snapshots hold
    uint64_t held_bytes = 0;  // of the objects in that
    bool owes_scan = false;   // a snapshot has been deleted since it was last exact

    static constexpr int kTag = 8;
    static constexpr int kKeys = 1;
    static constexpr std::string_view kTable = "head";
    static auto fields(auto& row) {
        return std::tie(row.line, row.consistency_point, row.position, row.mounted, row.strict,
                        row.first, row.last, row.synced, row.thinned, row.floor, row.last_node,
                        row.versions, row.lost_versions, row.gaps, row.last_object, row.summary,
                        row.held_bytes, row.owes_scan);
    }
};

[[nodiscard]] std::string encode_attributes(const Attributes& attributes);
[[nodiscard]] Attributes decode_attributes(std::string_view bytes);
// What a file had before a change around the module, from a version's attributes and the later
// ones. If its bytes changed, that is no more open to anyone than either.
[[nodiscard]] Attributes before_unseen_change(const Attributes& own, Attributes later);
[[nodiscard]] std::string encode_time(timespec time);
[[nodiscard]] timespec decode_time(std::string_view bytes);

// Calls visit(Row{}) for each kind of row.
void for_each_table(auto visit) {
    std::apply([&](const auto&... rows) { (visit(rows), ...); },
               std::tuple<NodeRow, LinkRow, VersionRow, FormerRow, EditRow, ClockRow, MarkRow,
                          HeadRow, KeptRow>());
}

}  // namespace qufs::history
