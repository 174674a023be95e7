// SPDX-License-Identifier: GPL-2.0-only
// Ingest's view of contents: when a regular file gets a new version, and when bytes are copied.
#pragma once

#include "history/catalog/context.hpp"
#include "history/catalog/references.hpp"

namespace qufs::history {

struct Limits {
    uint64_t budget_bytes = 0;
    uint64_t borrow_bytes = 0;
    uint64_t stored_bytes_max = 0;    // past which the store would fill its disk
    uint64_t occupied_bytes_max = 0;  // the budget, and what snapshots hold
    uint64_t free_bytes = 0;          // of a lower that the store shares
};

// For the writer, with the catalog's lock, which these let go of while they copy. `now` is the
// moment of the record. Each stores the node that it is given, if it changes it.
class Versions {
  public:
    Versions(const Context& context, References& references)
        : context_(context), catalog_(context.catalog), references_(references) {}

    void set_limits(const Limits& limits) { limits_ = limits; }
    // Whether the store may have got objects that nothing refers to, since the last call.
    [[nodiscard]] bool take_litter() { return std::exchange(litter_, false); }

    // For each record but an END or an undo, first. Takes over its `ctime_after`.
    void account(NodeRow& node, const Record& record, Moment now);

    void begin(const NodeRow& node, const Record& record);
    void undo(const NodeRow& node, const Record& record, Moment now);
    // For a removed file that a snapshot still borrows from, and that is written all the same.
    void undo_in_kept_file(const Record& record);
    // At the first of the undo records that stand for a removed file which could not be kept.
    void dismantle(NodeRow& node, const Record& record, Moment now);
    void end(NodeRow& node, const Record& record, Moment now);
    void rename(const NodeRow& node, const Record& record, Moment now);
    // Of a file's last name.
    void remove(NodeRow& node, const Record& record, Moment now);

    // Moves to the store all that its versions borrow from the file.
    void rescue_all(const NodeRow& node, const FileRef& file);
    // The node is gone, and whatever was not copied with it.
    void retire(NodeRow& node, Moment moment);
    // First at a crash under strict durability, or at its torn end. An edit with no undo record has
    // changed nothing then.
    void drop_idle_edits();
    // At a gap, or a crash, which may also have undone changes since the lower was last synced.
    void doubt(bool crash, uint64_t position, Moment now);

  private:
    [[nodiscard]] bool excluded(const std::string& path);
    [[nodiscard]] FileAt state_of(const NodeRow& node, const std::string& path, uint64_t position);
    [[nodiscard]] bool has_room(uint64_t bytes) const;
    [[nodiscard]] bool is_held(const VersionRow& version) const;
    // Gives the version those bytes, or returns why not.
    [[nodiscard]] std::string capture(const NodeRow& node, const FileAt& state,
                                      const std::optional<Content>& previous, VersionRow& version);
    // Returns how many bytes were not to be found.
    uint64_t rescue(NodeId node, const Content& content, const FileRef& file, uint64_t offset,
                    uint64_t length);
    void rescue_range(NodeId node, const FileRef& file, const Record& undo);
    [[nodiscard]] std::optional<VersionRow> current(NodeId node);
    [[nodiscard]] std::optional<Content> borrower(NodeId node);

    bool forget_if_nameless(const NodeRow& node);
    void preserve(const NodeRow& node, FileAt state);
    void mark_overwritten(NodeId node, Moment moment);
    void add(NodeRow& node, const Record& record, const FileAt& state, Moment since);
    void close(const VersionRow& version, Moment until, std::string_view cause);
    void lose(const VersionRow& version, std::string_view cause);

    const Context& context_;
    Catalog& catalog_;
    References& references_;
    Limits limits_;
    bool litter_ = false;
    std::map<NodeId, uint64_t>
        rescued_bytes_;  // for each file's current version, to add to its cost
};

}  // namespace qufs::history
