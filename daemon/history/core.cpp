// SPDX-License-Identifier: GPL-2.0-only
#include "history/core.hpp"

#include "history/overlay.hpp"
#include "io/time.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kLogBytesMax = int64_t{2} << 20;
constexpr uint64_t kCleanBytesMax = uint64_t{32} << 20;

Hooks completed(Hooks hooks) {
    if (!hooks.clock_ns) {
        hooks.clock_ns = current_time_ns;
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

Core::Core(Parts&& given, std::unique_ptr<store::Store> opened, std::unique_ptr<Catalog> tables,
           Hooks given_hooks, Logger& log)
    : parts(std::move(given)),
      hooks(completed(std::move(given_hooks))),
      store(std::move(opened)),
      catalog(std::move(tables)),
      spool(parts.spool.get(), {catalog->head().position, catalog->head().mounted}, hooks.flush),
      keeper(*store, spool, *parts.tree),
      context{*catalog, *store, spool, *parts.tree, keeper, hooks, log, losses, step_mutex},
      references(*catalog, *store),
      journal(*catalog, *store) {}

void Core::commit(bool litter) {
    {
        const auto lock = catalog->lock();
        ++catalog->head().consistency_point;
        catalog->put(catalog->head());
    }
    journal.append();
    const store::Generation generation = store->sync();
    {
        const auto lock = catalog->lock();
        if (litter) {
            references.find_orphans(journal.generation());
        }
        journal.set_generation(generation);
        catalog->commit();
    }
    catalog->sync_log();
    losses.report(context.log);
    const auto lock = catalog->lock();
    catalog->fold_log(kLogBytesMax);
}

void Core::release() {
    auto lock = catalog->lock();
    // A file that was removed during an edit is needed until that ends.
    uint64_t position = catalog->head().position;
    for (const auto& [node, edit] : catalog->edits()) {
        if (edit.removed != kAlways) {
            position = std::min(position, edit.removal_position);
        }
    }
    const uint64_t removed = references.collect();
    lock.unlock();
    spool.release(position);
    if (removed > 0) {
        store->clean(kCleanBytesMax);
    }
}

void Core::recover() {
    auto lock = catalog->lock();
    catalog->roll_back();
    lock.unlock();
    catalog->sync_log();  // the last commit may have failed at this
    store->sync();
    lock.lock();
    references.find_orphans(journal.generation());
    const uint64_t removed = references.collect();
    lock.unlock();
    if (removed > 0) {
        store->sync();
    }
}

}  // namespace qufs::history
