// SPDX-License-Identifier: GPL-2.0-only
// The catalog, the store and the spool, opened together; and the consistency point that ties them.
#pragma once

#include "history/catalog/context.hpp"
#include "history/catalog/journal.hpp"
#include "history/catalog/references.hpp"
#include "history/parts.hpp"
#include "history/snapshots.hpp"

namespace qufs::history {

// With read_only, what is written to it goes to a temporary file.
[[nodiscard]] std::unique_ptr<store::Store> open_store(const Parts& parts, Access access);
[[nodiscard]] Ledgers open_ledgers(const Parts& parts, Access access);

// Neither copyable nor movable: its members refer to each other.
struct Core {
    Core(Parts&& given, Access access, std::unique_ptr<store::Store> opened,
         std::unique_ptr<Catalog> tables, Hooks given_hooks, Logger& log);

    // Journals the catalog's changes, syncs the store, and commits durably. With `litter` it first
    // makes garbage of new objects that nothing refers to. `is_tight` is as for Journal::append().
    void commit(bool litter, bool is_tight = false);
    // After a commit: deletes the spool and the garbage that are no longer needed, and up to this
    // many objects from the free log. Returns whether any object went.
    bool release(size_t frees);
    // Returns to the last commit, and removes what has been put in the store since.
    void recover();
    // As History's. Any thread may call it.
    bool seal(std::chrono::nanoseconds quiet) const;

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
    Snapshots snapshots;
    std::atomic<uint64_t> held_bytes = 0;  // of the store, by snapshots, as of the last commit

  private:
    [[nodiscard]] std::set<KeptId> kept_files() const;
    void hold(std::set<KeptId> files);
    void drop_unplaced();
};

}  // namespace qufs::history
