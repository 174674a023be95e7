// SPDX-License-Identifier: GPL-2.0-only
// At a mount, compares the catalog's files with the lower. A change that has no record
// shows only in a ctime, which the next such change overwrites: unless it is noted now, the version
// before it would pass for the file's bytes until then. Likewise a name that has gone would pass
// for being there until its directory's last change.
#pragma once

#include "history/ingest/names.hpp"
#include "history/query/rewind.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock, which it lets go of while it looks at the lower. It
// costs a stat for each file that history has seen change and that still exists.
class Survey {
  public:
    // The step is a MOUNT or a crash, `earlier` is the head before it, and `now` is its moment.
    Survey(const Context& context, Versions& versions, Names& names, const Step& step,
           const HeadRow& earlier, Moment now, bool follows_torn_end)
        : context_(context),
          catalog_(context.catalog),
          versions_(versions),
          names_(names),
          position_(step.next.position),
          crash_(step.kind == Step::Kind::crash),
          follows_torn_end_(follows_torn_end),
          booted_ns_(nanoseconds_of(step.records.front().ctime_after)),
          earlier_(earlier),
          now_(now) {}

    void run();

  private:
    struct Sighting {
        std::optional<int64_t> ctime_ns;  // at the mount; none if the file was gone
        bool proven = true;               // if not, a later gap or crash hides it
    };

    void find_orphans();
    void for_each_node(bool regular, const std::function<void(const NodeRow&)>& action);
    void visit(NodeRow node);
    [[nodiscard]] Sighting sight(const NodeRow& node);
    [[nodiscard]] bool has_same_bytes(const NodeRow& node, std::optional<int64_t> ctime_ns);
    void close_stale_names(const NodeRow& node);

    [[nodiscard]] bool is_last_break();
    [[nodiscard]] std::string path_of(const LinkRow& link);
    // Whether the name led to the node at the mount; empty if that cannot be told.
    [[nodiscard]] std::optional<bool> leads_to(const std::string& path, const NodeRow& node);
    void reopen(LinkRow former, const LinkRow& origin);
    void undo_lost_removals(const NodeRow& node);
    bool move_back(const LinkRow& link);
    [[nodiscard]] bool may_be_lost(const LinkRow& move);
    void undo_lost_moves();
    [[nodiscard]] Moment gone_by(std::string path);
    void close_tree(const LinkRow& top, Moment moment);
    void close_missing_names(const NodeRow& node);

    const Context& context_;
    Catalog& catalog_;
    Versions& versions_;
    Names& names_;
    uint64_t position_;
    bool crash_;
    bool follows_torn_end_;
    int64_t booted_ns_;
    HeadRow earlier_;
    Moment now_;
    Rewind tree_{context_};
    bool sees_names_ = false;             // the tree can be rewound to this mount
    std::map<uint64_t, KeptId> orphans_;  // by inode: files whose REMOVE the crash took
};

}  // namespace qufs::history
