// SPDX-License-Identifier: GPL-2.0-only
// A snapshot is a mark with a name. It copies nothing: a version joins the summary of what
// snapshots hold when it ends, and leaves it some time after the last of those is deleted.
#pragma once

#include "history/catalog/context.hpp"
#include "history/catalog/references.hpp"

namespace qufs::history {

// Everything here needs the catalog's lock. What changes anything is for the writer.
class Snapshots {
  public:
    Snapshots(const Context& context, References& references)
        : context_(context), catalog_(context.catalog), references_(references) {}

    // Oldest first.
    [[nodiscard]] std::vector<Snapshot> list();
    // Throws ENOENT.
    [[nodiscard]] Snapshot find(const std::string& name);
    // Throws EEXIST, or EMLINK for too many.
    void require_free(const std::string& name);
    // What would be freed if it were deleted and the versions that it has were thinned.
    [[nodiscard]] uint64_t exclusive_bytes(const Snapshot& snapshot);
    // The time of the latest, or 0.
    [[nodiscard]] int64_t guard_ns();

    void add(const Snapshot& snapshot);
    void remove(const Snapshot& snapshot);

    // Whether the summary may still have versions of deleted snapshots.
    [[nodiscard]] bool owes_scan() const { return catalog_.head().owes_scan; }
    // Goes on with the scan that takes them out, for about this many versions. It is idempotent.
    void scan(size_t limit);
    // After the catalog has been rolled back.
    void restart() { cursor_.reset(); }

  private:
    [[nodiscard]] Snapshot describe(const MarkRow& mark);
    [[nodiscard]] bool is_cheaper_to_add();
    void release_kept_files();
    [[nodiscard]] uint64_t freed_by(const Part& part, std::map<uint64_t, int64_t>& dropped);

    const Context& context_;
    Catalog& catalog_;
    References& references_;
    std::optional<std::pair<NodeId, Moment>> cursor_;  // the last version that was scanned
};

}  // namespace qufs::history
