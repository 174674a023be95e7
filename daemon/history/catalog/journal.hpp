// SPDX-License-Identifier: GPL-2.0-only
// The copy of the catalog in the store: a base of every row, then each CP's changes, as a chain of
// pages that are each kept in two regions. A new base replaces the chain when that has doubled.
#pragma once

#include "history/catalog/catalog.hpp"
#include "store/store.hpp"

namespace qufs::history {

// For the writer, which must not hold the catalog's lock. The pages are durable after the store's
// next sync; those that a new base replaces go to the table of garbage.
class Journal {
  public:
    Journal(Catalog& catalog, store::Store& store) : catalog_(catalog), store_(store) {}

    // Takes the catalog's changes. If the store is full, a later call writes a base instead. A
    // store may find that out only when it syncs, which `is_tight` makes it do here.
    void append(bool is_tight = false);
    // Makes the next append() write a base. Needs the lock.
    void invalidate();

    // Of the store: what the chain occupies, and about how much of that is rows that have been
    // erased, which only a new base frees. Needs the lock.
    struct Size {
        uint64_t stored_bytes = 0;
        uint64_t erased_bytes = 0;
    };
    [[nodiscard]] Size size();

    // The number of this catalog's pages that have fewer than two intact copies.
    [[nodiscard]] size_t damaged_pages();

    // The store's at the last commit. These need the lock.
    [[nodiscard]] store::Generation generation();
    void set_generation(store::Generation generation);

    enum class Fit {
        good,
        store_lacks_journal,
        // The store has another catalog's journal, or two CPs that this one has not. No crash does
        // that, but an old copy of the catalog does.
        catalog_is_stale,
    };
    [[nodiscard]] Fit fit();

    // Whether the store has any page. Throws EPROTO if one is of a newer format.
    [[nodiscard]] static bool exists(const store::Store& store);

    struct Rebuilt {
        bool found = false;     // a whole base
        bool complete = false;  // and no sign of a later CP
    };
    // Fills an empty catalog with the latest CP whose chain is whole.
    Rebuilt rebuild();

  private:
    struct Chain {
        uint64_t series = 0;  // the CP of its base
        uint64_t pages = 0;
        std::string last;  // the name of its last page
        uint64_t base_bytes = 0;
        uint64_t bytes = 0;
        uint64_t erased_bytes = 0;  // of those
        uint64_t stored_bytes = 0;  // compressed, and twice

        static auto fields(auto& chain) {
            return std::tie(chain.series, chain.pages, chain.last, chain.base_bytes, chain.bytes,
                            chain.erased_bytes, chain.stored_bytes);
        }
    };

    [[nodiscard]] Chain load_chain();
    void write_base(Chain& chain);
    void write_pages(Chain& chain, std::string_view rows, bool closing);

    Catalog& catalog_;
    store::Store& store_;
};

}  // namespace qufs::history
