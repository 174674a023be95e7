// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/catalog/clock.hpp"
#include "history/catalog/losses.hpp"
#include "history/content/keeper.hpp"
#include "history/model/setup.hpp"

namespace qufs::history {

// What ingest, retention and queries all work with.
struct Context {
    Catalog& catalog;
    store::Store& store;
    Spool& spool;
    LiveTree& tree;
    Keeper& keeper;
    const Hooks& hooks;
    Logger& log;
    Losses& losses;
    FairMutex& step_mutex;  // held by ingest through each step; taken before the catalog's lock

    // These need the catalog's lock.
    [[nodiscard]] Moment now() const { return present(catalog, hooks.clock_ns()); }
    [[nodiscard]] Moment moment_of(int64_t time_ns) const {
        return history::moment_of(catalog, time_ns, hooks.clock_ns());
    }
};

}  // namespace qufs::history
