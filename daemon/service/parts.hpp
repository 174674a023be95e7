// SPDX-License-Identifier: GPL-2.0-only
// Everything that the daemon of one mount keeps, wired together. Each part is thread-safe.
#pragma once

#include <atomic>
#include <chrono>
#include <optional>

#include "context/accounts.hpp"
#include "context/monitor.hpp"
#include "io/log.hpp"
#include "policy/engine.hpp"
#include "rules/moves.hpp"
#include "sectors/indexer.hpp"
#include "service/clones.hpp"
#include "service/events.hpp"
#include "service/fetcher.hpp"
#include "service/guardian.hpp"
#include "service/keeper.hpp"
#include "service/link.hpp"
#include "service/module.hpp"
#include "service/reclaimer.hpp"
#include "state/dictionary.hpp"

namespace qufs::service {

struct Options {
    Fd lower;
    std::string source;                // the lower's path, which names its folder in `cache`
    std::optional<std::string> cache;  // the mount option
    std::string library_directory;
    std::string system_root;  // put before /proc, /sys and /etc
    bool is_new_mount = true;
    HistoryOptions history{};
    bool views_for_admin = false;  // views=admin
    state::Place place{};          // with no parent, the state is at the lower's root
};

struct Parts {
    // Reads the stored state, or throws if it is damaged, starts the spool, and loads the rules.
    Parts(Options mount_options, Module& the_module, Logger& logger);
    Parts(const Parts&) = delete;
    Parts& operator=(const Parts&) = delete;
    ~Parts();

    // As it is reached where no qufs covers it.
    [[nodiscard]] std::string state_path();

    [[nodiscard]] policy::Caller caller_of(const Request& request);

    // Whether the lower has a directory at this path from its root.
    [[nodiscard]] bool has_directory(const std::string& path) const;

    // Pruning visits every answer, so a run of evictions shares one a second. The rest of them wait
    // for a later call.
    void prune_if_due();

    std::atomic<bool> is_cancelled = false;
    std::atomic<bool> evicted = false;
    std::atomic<std::chrono::steady_clock::time_point> next_prune{};
    Options options;
    Module& module;
    Events events;
    Logger log;  // to the one that was given, and to the events
    state::Directory state;
    rules::Book book;
    rules::Moves moves;
    context::Accounts accounts;
    std::unique_ptr<context::Remote> remote;  // if the lower is on a server
    context::Monitor monitor;
    std::unique_ptr<Link> link;
    Fd cache_lock;
    policy::Engine engine;
    Exclusion exclusion;
    sectors::Indexer indexer;
    Clones clones;
    Guardian guardian;
    Keeper keeper;
    Reclaimer reclaimer;
    // Goes into inode numbers, which would otherwise let a user test guesses at withheld bytes.
    const std::string salt;
    Fetcher fetcher;
    state::Dictionary pins;  // by path; read before the settings, which may evict
    state::Dictionary config;
    state::Dictionary overrides;
};

}  // namespace qufs::service
