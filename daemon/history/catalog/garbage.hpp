// SPDX-License-Identifier: GPL-2.0-only
// Objects that no count ever covered: replaced pages of the journal, and what a failure has left.
// These need the catalog's lock, and let go of it while they use the store.
#pragma once

#include "history/catalog/catalog.hpp"
#include "store/store.hpp"

namespace qufs::history {

// Makes garbage of the objects after this generation that nothing refers to.
void find_orphans(Catalog& catalog, const store::Store& store, store::Generation after);

// Straight after a durable commit. Returns how many objects it removed.
uint64_t collect_garbage(Catalog& catalog, store::Store& store);

}  // namespace qufs::history
