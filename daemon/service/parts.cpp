// SPDX-License-Identifier: GPL-2.0-only
#include "service/parts.hpp"

#include <fmt/core.h>

#include <random>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/config.hpp"
#include "service/heartbeat.hpp"

namespace qufs::service {
namespace {

// Several mounts may be given one cache directory, so each takes a folder in it.
Fd claim_cache(const Options& options, state::Directory& state) {
    if (!options.cache) {
        return state.subdirectory("cache");
    }
    const Fd parent = open_at(AT_FDCWD, *options.cache, O_PATH | O_DIRECTORY);
    Fd folder = state::claim_directory(parent.get(),
                                       "qufs-" + state::sha256_hex(options.source).substr(0, 16));
    if (!folder) {
        const int code = errno;
        throw_errno(fmt::format("cannot write to the cache {}", quote(*options.cache)), code);
    }
    return folder;
}

policy::Options engine_options(Parts& parts) {
    policy::Options options;
    options.library_directory = parts.options.library_directory;
    if (parts.cache_lock) {
        options.cache_directory = open_at(parts.cache_lock.get(), ".", O_PATH);
    }
    options.cache_limit_bytes = UINT64_MAX;  // evict nothing before the settings have been read
    options.log = [&parts](const std::string& line) { parts.log.warning(line); };
    options.lower_device = stat_of(parts.options.lower.get()).st_dev;
    if (parts.remote) {
        options.server = parts.link.get();
        options.scratch_directory = open_at(parts.state.descriptor(), ".", O_PATH);
    }
    options.on_slow_work = [&parts] {
        if (parts.is_cancelled) {
            throw Error(ECANCELED, "was stopped, as the mount is gone");
        }
        if (Heartbeat::is_working()) {
            parts.module.extend();
        }
    };
    options.on_eviction = [&parts] {
        parts.evicted = true;
        parts.prune_if_due();
    };
    return options;
}

void check_pins(const state::Entries& pins) {
    constexpr size_t kPinsMax = 256;
    if (pins.size() > kPinsMax) {
        throw Error(ENOSPC,
                    fmt::format("a mount may have {} pins; pin a directory instead", kPinsMax));
    }
    for (const auto& [path, value] : pins) {
        if (!path.starts_with('/')) {
            throw Error(EINVAL, fmt::format("the pin {} does not start at the root", quote(path)));
        }
    }
}

std::string make_salt() {
    std::random_device random;
    return fmt::format("{} {} {} {}", random(), random(), random(), random());
}

// A rule that its policy no longer takes stays in force, so that its files fail closed. One
// whose policy is only slow to start must not be the worse for it once that has passed.
void describe_rules(Parts& parts, rules::RuleSet& set) {
    for (rules::Rule& rule : set.rules) {
        try {
            policy::Description description = parts.engine.describe(rule.binding);
            rule.renames = description.renames;
            rule.is_open = description.is_open;
            rule.views = std::move(description.views);
            if (description.caches) {
                parts.fetcher.listen();
            }
        } catch (const Error& error) {
            const bool may_pass = error.code() == EIO;
            if (may_pass && parts.engine.is_open(rule.binding.policy)) {
                rule.is_open = true;
                parts.fetcher.listen();
            }
            parts.log.warning(fmt::format(
                "the files of rule {} ({}) {}: {}", rule.id, quote(rule.glob),
                may_pass ? "may fail while this lasts" : "cannot be read", error.what()));
        }
    }
}

}  // namespace

Parts::Parts(Options mount_options, Module& the_module, Logger& logger)
    : options(std::move(mount_options)),
      module(the_module),
      events([this] { module.announce(); }),
      log([this, &logger](Severity severity, std::string_view line) {
          logger.write(severity, line);
          events.add(severity, line);
      }),
      state(options.place.parent ? options.place.parent.get() : options.lower.get(),
            state::kLockWait, options.place.parent ? options.place.name : QUFS_STATE_DIRECTORY),
      book(state, log, [this](const rules::Table& table) { module.load_rules(table); }),
      moves(book),
      accounts(options.system_root, [this](uint32_t fields) { module.invalidate(fields); }),
      remote(options.place.is_remote ? std::make_unique<context::Remote>(options.lower.get())
                                     : nullptr),
      monitor(
          options.lower.get(), options.system_root,
          [this](uint32_t fields) { module.invalidate(fields); }, remote.get()),
      link(remote ? std::make_unique<Link>(*remote, monitor) : nullptr),
      cache_lock(claim_cache(options, state)),
      engine(engine_options(*this)),
      exclusion(options.lower.get(), book, engine),
      indexer(options.lower.get(), state, log),
      clones(state),
      guardian(options.lower.get(), options.source, state, module, book, keeper, log),
      keeper(options.lower.get(), state, module, exclusion, log,
             {.changed = [this](const std::string& path) { indexer.note(path); },
              .is_watched = [this] { return events.is_watched(); },
              .noticed = [this](const history::Change& change) { events.add(change); },
              .spare_bytes = [this] { return reclaimer.spare_bytes(); },
              .handler = guardian.handler(),
              .verify = [this](int file, DiskRange range) { guardian.verify(file, range); }}),
      reclaimer(options.lower.get(), cache_lock.get(), module, keeper, engine, log),
      salt(make_salt()),
      fetcher(options.lower.get(), module, book, engine, monitor, log),
      pins(state, "pins", check_pins,
           [this](const state::Entries& entries) {
               std::vector<std::string> paths;
               for (const auto& [path, value] : entries) {
                   paths.push_back(path);
               }
               fetcher.set_pins(std::move(paths));
           }),
      config(state, "config", parse_config,
             [this](const state::Entries& entries) {
                 Config parsed = parse_config(entries);
                 monitor.set_places(std::move(parsed.places));
                 engine.set_limits(parsed.limits);
                 guardian.configure(parsed.integrity);
                 keeper.configure(parsed.history);
                 reclaimer.set_batching(parsed.history.engine.batches);
             }),
      overrides(state, "context", context::Monitor::check,
                [this](const state::Entries& entries) { monitor.set_overrides(entries); }) {
    if (remote) {
        state::bind_to_lower(state, options.source, options.lower.get());
        module.set_caching({.copies_fd = cache_lock.get(), .notices = 1});
        fetcher.listen();
    }
    keeper.open(options.history);
    book.start(engine.view_words(), [this](rules::RuleSet& set) {
        describe_rules(*this, set);
        // On a mount that is in use, the last daemon's rename may still be under way.
        if (options.is_new_mount) {
            rules::settle_moves(set, [this](const auto& path) { return has_directory(path); });
        }
    });
    reclaimer.run();
    keeper.run();
    guardian.run();
    module.announce();  // so that those who listened to the last daemon turn to this one
}

// Their threads call the parts that come after them.
Parts::~Parts() {
    guardian.stop();
    keeper.stop();
}

std::string Parts::state_path() {
    return remote ? path_of(state.descriptor()) : join_path(options.source, QUFS_STATE_DIRECTORY);
}

policy::Caller Parts::caller_of(const Request& request) {
    policy::Caller caller = accounts.identify(request.uid, request.gid, request.groups);
    caller.program = request.program;
    caller.cgroup = request.cgroup;
    return caller;
}

void Parts::prune_if_due() {
    const auto now = std::chrono::steady_clock::now();
    if (now >= next_prune.load() && evicted.exchange(false)) {
        next_prune = now + std::chrono::seconds(1);
        module.prune();
    }
}

bool Parts::has_directory(const std::string& path) const {
    try {
        return static_cast<bool>(
            open_beneath(options.lower.get(), "." + path, O_PATH | O_DIRECTORY));
    } catch (const Error& error) {
        return error.code() != ENOENT && error.code() != ENOTDIR && error.code() != ELOOP;
    }
}

}  // namespace qufs::service
