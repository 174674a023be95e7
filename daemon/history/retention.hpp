// SPDX-License-Identifier: GPL-2.0-only
// Retention keeps whole trees: all recent ones, and those at a few earlier moments, the marks. A
// row that holds at none of these goes.
#pragma once

#include "history/catalog/context.hpp"
#include "history/catalog/journal.hpp"
#include "history/catalog/references.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock, except that make_room() takes it. The store's space is
// freed by way of the free logs.
class Retention {
  public:
    Retention(const Context& context, References& references, Journal& journal)
        : context_(context),
          catalog_(context.catalog),
          references_(references),
          journal_(journal) {}

    // Leaves one mark in each interval of age from keep_all to twice that, from there to twice that
    // again, and so on. The rows that no mark then needs are left to sweep_on().
    void thin(std::chrono::nanoseconds keep_all);
    // Likewise, after the snapshot of this moment has been deleted.
    void reconsider(Moment moment, std::chrono::nanoseconds keep_all);

    [[nodiscard]] bool owes_sweep() const { return swept_ < sweep_end_; }
    // Until about this many rows have been looked at, or counts have been changed.
    void sweep_on(size_t limit);

    // Makes this much garbage if it can, or stops early for a CP: first of copies of current
    // versions, if they take over half of the budget; then of the old versions of whoever has the
    // most; then of the oldest history, with its part of the journal; then of the remaining copies.
    void make_room(uint64_t bytes, uint64_t budget_bytes);

    // After the catalog has been rolled back.
    void restart() { swept_ = kAlways; }

  private:
    void choose_marks(Moment now, int64_t keep_ns);
    void load_marks();
    [[nodiscard]] bool needed(Moment since, Moment until) const;
    [[nodiscard]] bool needed(const LinkRow& link);
    [[nodiscard]] bool overdue() const;
    [[nodiscard]] uint64_t garbage_bytes();

    [[nodiscard]] Moment stride(Moment from, Moment limit, int64_t rows);
    void sweep(Moment from, Moment to);
    void sweep(const VersionRow& version, Moment to);
    void sweep(const LinkRow& link, Moment to);
    void sweep(const FormerRow& former);
    void drop_if_unneeded(NodeId id, Moment to);
    void note_thinned(Moment until);

    void drop_copies(uint64_t goal_bytes, std::optional<uint64_t> spared_bytes);
    void drop_copy(const VersionRow& version, bool last_resort);

    const Context& context_;
    Catalog& catalog_;
    References& references_;
    Journal& journal_;
    std::vector<Moment> marks_;
    size_t drops_left_ = 0;   // that may be applied before the next CP
    Moment swept_ = kAlways;  // the rows that end by then are needed by the present marks
    Moment sweep_end_ = kAlways;
};

}  // namespace qufs::history
