// SPDX-License-Identifier: GPL-2.0-only
// The catalog, the store and the spool, opened together; and the consistency point that ties them.
#pragma once

#include "history/catalog/journal.hpp"
#include "history/catalog/references.hpp"
#include "history/context.hpp"
#include "history/parts.hpp"

namespace qufs::history {

// With read_only, what is written to it goes to a temporary file.
[[nodiscard]] std::unique_ptr<store::Store> open_store(const Parts& parts, Access access);

// Neither copyable nor movable: its members refer to each other.
struct Core {
    Core(Parts&& given, std::unique_ptr<store::Store> opened, std::unique_ptr<Catalog> tables,
         Hooks given_hooks, Logger& log);

    // Journals the catalog's changes, syncs the store, and commits durably. With `litter` it first
    // makes garbage of new objects that nothing refers to.
    void commit(bool litter);
    // After a commit: deletes the spool and the objects that are no longer needed.
    void release();
    // Returns to the last commit, and removes what has been put in the store since.
    void recover();

    Parts parts;
    Hooks hooks;
    std::unique_ptr<store::Store> store;
    std::unique_ptr<Catalog> catalog;
    Spool spool;
    Keeper keeper;
    Losses losses;
    FairMutex step_mutex;
    Context context;
    References references;
    Journal journal;
};

}  // namespace qufs::history
