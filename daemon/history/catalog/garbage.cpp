// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/garbage.hpp"

namespace qufs::history {

void find_orphans(Catalog& catalog, const store::Store& store, store::Generation after) {
    const auto unlocked = catalog.unlock();
    store.for_each(std::nullopt, after, [&](const store::ObjectInfo& object) {
        const auto lock = catalog.lock();
        if (!catalog.run("SELECT 1 FROM object WHERE name = ?1 UNION ALL "
                         "SELECT 1 FROM page WHERE name = ?1 OR twin = ?1",
                         object.name.view())) {
            catalog.run("REPLACE INTO garbage VALUES(?)", object.name.view());
        }
    });
}

uint64_t collect_garbage(Catalog& catalog, store::Store& store) {
    uint64_t removed = 0;
    {
        Query garbage(catalog.database(),
                      "SELECT name FROM garbage WHERE name NOT IN (SELECT name FROM object)");
        while (garbage.step()) {
            const auto name = store::Name::from(garbage.bytes(0));
            const auto unlocked = catalog.unlock();
            removed += store.remove(name);
        }
    }
    // This is committed only after the store's next sync, so a crash repeats the removals.
    catalog.run("DELETE FROM garbage");
    return removed;
}

}  // namespace qufs::history
