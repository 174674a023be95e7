// SPDX-License-Identifier: GPL-2.0-only
// Counts the references to each store object: from versions to roots, and from each object that is
// referred to, to its children. What loses its last one is garbage until a CP has recorded that.
#pragma once

#include "history/catalog/catalog.hpp"
#include "history/content/content.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock, which these let go of while they use the store.
class References {
  public:
    References(Catalog& catalog, store::Store& store) : catalog_(catalog), store_(store) {}

    // Puts the row in the place of `old`, if there is one, and keeps all counts true.
    void put(const VersionRow& row, const std::optional<VersionRow>& old);
    void erase(const VersionRow& row);
    // Counts everything afresh, and returns whether that changed nothing.
    bool recount();

    // Of the store, that the garbage made since the last collect() occupies.
    [[nodiscard]] uint64_t garbage_bytes() const { return garbage_bytes_; }

    // Makes garbage of the objects after this generation that nothing refers to.
    uint64_t find_orphans(store::Generation after);
    // Straight after a durable commit. Returns how many objects it removed.
    uint64_t collect();

  private:
    [[nodiscard]] uint64_t fingerprint();
    void count(const VersionRow& row);
    void discount(const VersionRow& row);
    void retain(const Part& part);
    void release(const Part& part);
    [[nodiscard]] std::vector<Part> children(const Part& part);

    Catalog& catalog_;
    store::Store& store_;
    uint64_t garbage_bytes_ = 0;
};

}  // namespace qufs::history
