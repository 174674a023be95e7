// SPDX-License-Identifier: GPL-2.0-only
// Puts each version's blocks in the order in which they are read. A shared block is moved at most
// once, and lies with the newest version of the first file that has it, so a second run finds
// nothing to do.
#pragma once

#include "history/catalog/number_set.hpp"
#include "history/catalog/objects.hpp"
#include "history/history.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock. Anything may change between two steps.
class Defragmenter {
  public:
    Defragmenter(Catalog& catalog, store::Store& store, bool dry_run)
        : catalog_(catalog), store_(store), dry_run_(dry_run) {}

    // Works for a fraction of a second, and returns the totals so far.
    Rearranged step();

  private:
    // Returns false after the last.
    bool next_version();
    void gather_batch();

    Catalog& catalog_;
    store::Store& store_;
    bool dry_run_;
    std::pair<NodeId, Moment> version_{NodeId::none, kAlways};
    std::vector<Part> ahead_;  // of that version, the next one last
    NumberSet placed_;
    Rearranged totals_;
};

}  // namespace qufs::history
