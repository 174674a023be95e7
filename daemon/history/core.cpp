// SPDX-License-Identifier: GPL-2.0-only
#include "history/core.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "history/catalog/garbage.hpp"
#include "history/overlay.hpp"
#include "io/time.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kLogBytesMax = int64_t{2} << 20;

Hooks completed(Hooks hooks) {
    if (!hooks.clock_ns) {
        hooks.clock_ns = current_time_ns;
    }
    if (!hooks.guard) {
        hooks.guard = [](int64_t) {};
    }
    if (hooks.flush) {
        hooks.flush = [flush = std::move(hooks.flush)](qufs_flush& request) {
            try {
                flush(request);
            } catch (const Error& error) {
                // After the unmount, the spool is as it is before the start: just files.
                throw Error(error.code() == ESHUTDOWN ? ENODATA : error.code(), error.what());
            }
        };
    }
    return hooks;
}

}  // namespace

std::unique_ptr<store::Store> open_store(const Parts& parts, Access access) {
    try {
        return std::make_unique<store::Store>(access == Access::read_only ? overlay(parts.disk)
                                                                          : parts.disk);
    } catch (const Error& error) {
        throw Error(error.code() == EPROTONOSUPPORT ? EPROTO : error.code(), error.what());
    }
}

Ledgers open_ledgers(const Parts& parts, Access access) {
    const Ledgers& given = parts.ledgers;
    return access == Access::read_write
               ? given
               : Ledgers{overlay(given.index), overlay(given.drops), overlay(given.frees)};
}

Core::Core(Parts&& given, Access access, std::unique_ptr<store::Store> opened,
           std::unique_ptr<Catalog> tables, Hooks given_hooks, Logger& log)
    : parts(std::move(given)),
      hooks(completed(std::move(given_hooks))),
      store(std::move(opened)),
      catalog(std::move(tables)),
      spool(parts.spool.get(), {catalog->head().position, catalog->head().mounted}, hooks.flush,
            hooks.dispose, parts.guard_file),
      keeper(*store, spool, *parts.tree),
      context{*catalog, *store, spool, *parts.tree, keeper, hooks, log, losses, step_mutex},
      references(*catalog, *store, open_ledgers(parts, access)),
      journal(*catalog, *store),
      snapshots(context, references) {
    const auto lock = catalog->lock();
    references.open();
    hold(kept_files());
}

std::set<KeptId> Core::kept_files() const {
    std::set<KeptId> files;
    for (const KeptRow& row : catalog->all<KeptRow>("")) {
        files.insert(row.kept);
    }
    return files;
}

void Core::hold(std::set<KeptId> files) {
    spool.hold(std::move(files));
    held_bytes = catalog->head().held_bytes;
}

void Core::commit(bool litter, bool is_tight) {
    std::set<KeptId> files;
    {
        const auto lock = catalog->lock();
        ++catalog->head().consistency_point;
        catalog->put(catalog->head());
        files = kept_files();
    }
    // If a crash gave a held file its name back, edits would overwrite what snapshots borrow.
    if (!spool.holds(files)) {
        parts.tree->sync();
    }
    journal.append(is_tight);
    const store::Generation generation = store->sync();
    const auto lock = catalog->lock();
    if (litter) {
        find_orphans(*catalog, *store, journal.generation());
    }
    journal.set_generation(generation);
    references.commit_with([&] {
        catalog->commit();
        const auto unlocked = catalog->unlock();
        catalog->sync_log();
    });
    losses.report(context.log);
    hold(std::move(files));
    catalog->fold_log(is_tight ? 0 : kLogBytesMax);
}

bool Core::release(size_t frees) {
    auto lock = catalog->lock();
    // A file that was removed during an edit is needed until that ends.
    uint64_t position = catalog->head().position;
    for (const auto& [node, edit] : catalog->edits()) {
        if (edit.removed != kAlways) {
            position = std::min(position, edit.removal_position);
        }
    }
    const uint64_t removed = collect_garbage(*catalog, *store) + references.apply_frees(frees);
    if (references.take_loss()) {
        context.log.error(
            "a free log is damaged, so some space stays in use; unmount and run: qufs check "
            "--repair");
    }
    lock.unlock();
    spool.release(position);
    return removed > 0;
}

// No commit names them, and the store cannot sync while they wait. Some may be borrowed blocks,
// which readers then look for in the spool again.
void Core::drop_unplaced() {
    auto lock = catalog->lock();
    const store::Generation committed = journal.generation();
    Step resumed;
    resumed.position = resumed.next.position = catalog->head().position;
    lock.unlock();
    keeper.observe(resumed);
    store->for_each(std::nullopt, committed, [&](const store::ObjectInfo& object) {
        if (!store->locate(object.name)) {
            store->remove(object.name);
        }
    });
}

bool Core::seal(std::chrono::nanoseconds quiet) const {
    return parts.guard && parts.guard->has_parity() &&
           parts.guard->seal(store->space().end_bytes, std::chrono::steady_clock::now() - quiet);
}

void Core::recover() {
    auto lock = catalog->lock();
    catalog->roll_back();
    lock.unlock();
    catalog->sync_log();  // the last commit may have failed at this
    try {
        store->sync();
    } catch (const Error& error) {
        if (!is_shortage(error)) {
            throw;
        }
        drop_unplaced();
        store->sync();
    }
    lock.lock();
    references.open();
    snapshots.restart();
    references.note_stored_after(journal.generation());
    find_orphans(*catalog, *store, journal.generation());
    const uint64_t removed = collect_garbage(*catalog, *store);
    lock.unlock();
    if (removed > 0) {
        store->clean(0);
    }
}

}  // namespace qufs::history
