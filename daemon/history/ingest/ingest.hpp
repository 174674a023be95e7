// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/ingest/names.hpp"

namespace qufs::history {

// Applies the spool's steps to the catalog. For the writer.
class Ingest {
  public:
    Ingest(const Context& context, Versions& versions)
        : context_(context),
          catalog_(context.catalog),
          versions_(versions),
          names_(context, versions) {}

    // Takes the catalog's lock, and moves the head's position past the step.
    void apply(const Step& step);

  private:
    void apply(const Record& record, Moment now, Ending removal, std::vector<LinkRow>& new_links);
    [[nodiscard]] std::vector<Change> changes_of(const Step& step);
    void announce(const Step& step) const;
    void recover(const Record& removal);
    void undo(const Record& record, Moment now);
    [[nodiscard]] std::optional<Record> removal_after(const Record& record);
    void remove(const Record& record, Moment now, Ending ending);
    [[nodiscard]] LinkRow rename(const Record& record, Moment now);
    void remember(const NodeRow& node, const Record& record, Moment now);
    void touch(NodeId directory, timespec mtime, Moment now);

    const Context& context_;
    Catalog& catalog_;
    Versions& versions_;
    Names names_;
    uint64_t undone_ = 0;            // the inode of the last record, if that was an undo record
    std::optional<Moment> torn_at_;  // the last gap's, if that was a crash's torn end
};

}  // namespace qufs::history
