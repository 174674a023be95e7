// SPDX-License-Identifier: GPL-2.0-only
#include "history/history.hpp"

#include <fmt/format.h>

#include "history/query/queries.hpp"
#include "history/strays.hpp"
#include "history/writer.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

[[noreturn]] void throw_repairable(std::string_view problem) {
    throw Error(EUCLEAN, fmt::format("{}; unmount and run: qufs check --repair", problem));
}

// A read-only history that has lost its catalog makes do with a temporary one.
std::unique_ptr<Catalog> missing_catalog(const Parts& parts, Access access, store::Store& store) {
    if (access == Access::read_only) {
        auto catalog = std::make_unique<Catalog>(Catalog::create(-1, nullptr));
        if (!Journal(*catalog, store).rebuild().found) {
            throw Error(ENOENT, "there is no history here");
        }
        const auto lock = catalog->lock();
        References references(*catalog, store, open_ledgers({}, access));
        references.open();
        references.recount();
        references.index().abandon();
        return catalog;
    }
    if (Journal::exists(store) || store.space().objects > 0) {
        throw_repairable(fmt::format("the store holds a history, but {} is missing", kCatalogName));
    }
    Catalog::install(Catalog::create(parts.state, nullptr), parts.state);
    return std::make_unique<Catalog>(Catalog::open(parts.state, true, parts.guard_file));
}

std::unique_ptr<Core> open_core(Parts parts, Access access, Hooks hooks, Logger& log) {
    const bool writable = access == Access::read_write;
    if (writable && parts.free_bytes && parts.free_bytes() < kBallastBytes) {
        drop_ballast(parts.state, Ballast::ordinary);  // for the spool's new log
    }
    std::unique_ptr<Catalog> catalog;
    if (stat_at(parts.state, kCatalogName)) {
        try {
            auto database = Catalog::open(parts.state, writable, parts.guard_file);
            catalog = std::make_unique<Catalog>(writable ? std::move(database)
                                                         : Catalog::create(-1, database.get()));
        } catch (const Error& error) {
            if (error.code() == EUCLEAN) {
                throw_repairable(error.what());
            }
            throw;
        }
    }
    auto store = open_store(parts, access);
    if (!catalog) {
        catalog = missing_catalog(parts, access, *store);
    } else if (const auto fit = Journal(*catalog, *store).fit(); fit != Journal::Fit::good) {
        throw_repairable(fmt::format("the store {} {}", quote(parts.disk->name()),
                                     fit == Journal::Fit::catalog_is_stale
                                         ? "does not match the catalog"
                                         : "lacks the history that the catalog describes"));
    }
    if (const uint32_t damaged = store->space().damaged_regions; damaged > 0) {
        log.error(fmt::format(
            "{} damaged, and versions there cannot be read; unmount and run: qufs check --repair",
            damaged == 1 ? "a region of the store is"
                         : fmt::format("{} regions of the store are", damaged)));
    }
    if (writable) {
        catalog->sync_log();  // a daemon that was killed may not have got so far
    }
    auto core = std::make_unique<Core>(std::move(parts), access, std::move(store),
                                       std::move(catalog), std::move(hooks), log);
    if (writable) {
        remember_store(core->parts);
        core->recover();
        if (core->catalog->head().consistency_point == 0) {
            const Moment now = core->context.now();
            core->parts.tree->sync();
            core->catalog->head().synced = now;
            core->commit(false);
        }
    }
    return core;
}

}  // namespace

class History::Engine {
  public:
    Engine(std::unique_ptr<Core> opened, Access access, const Settings& settings)
        : core(std::move(opened)), writer(*core, access, settings), queries(core->context) {}

    std::unique_ptr<Core> core;
    Writer writer;
    Queries queries;
};

History::History(const Location& location, Access access, Settings settings, Hooks hooks,
                 Logger& log)
    : History(open_parts(location, access), access, settings, std::move(hooks), log) {}

History::History(Parts parts, Access access, Settings settings, Hooks hooks, Logger& log)
    : engine_(std::make_unique<Engine>(open_core(std::move(parts), access, std::move(hooks), log),
                                       access, settings)) {}

History::~History() = default;

int History::spool_directory() const {
    return engine_->core->parts.spool.get();
}

uint64_t History::next_position() {
    return engine_->core->spool.next_position();
}

std::vector<StrayLink> History::prepare_spool() {
    engine_->core->spool.remove_lone_labels();
    return find_stray_links(engine_->core->context);
}

uint64_t History::pledge_size() const {
    return engine_->writer.settings().borrow_bytes + 1;
}

void History::configure(const Settings& settings) {
    engine_->writer.configure(settings);
}

std::chrono::milliseconds History::work() {
    return engine_->writer.work();
}

Synced History::sync() {
    return engine_->writer.sync();
}

bool History::catch_up(std::chrono::milliseconds patience) {
    return engine_->writer.catch_up(patience);
}

Taken History::create_snapshot(const std::string& name, const std::string& schedule) {
    return engine_->writer.create_snapshot(name, schedule);
}

void History::copy_snapshot(const std::string& name, const std::string& copy) {
    engine_->writer.copy_snapshot(name, copy);
}

void History::delete_snapshot(const std::string& name) {
    engine_->writer.delete_snapshot(name);
}

std::vector<Snapshot> History::snapshots() {
    const auto lock = engine_->core->catalog->lock();
    return engine_->core->snapshots.list();
}

Snapshot History::snapshot(const std::string& name) {
    const auto lock = engine_->core->catalog->lock();
    return engine_->core->snapshots.find(name);
}

uint64_t History::exclusive_bytes(const Snapshot& snapshot) {
    const auto lock = engine_->core->catalog->lock();
    return engine_->core->snapshots.exclusive_bytes(snapshot);
}

int64_t History::guard_ns() {
    const auto lock = engine_->core->catalog->lock();
    return engine_->core->snapshots.guard_ns();
}

Steps<Holders> History::holders(DiskRange range) {
    return engine_->writer.holders(range);
}

Steps<Rearranged> History::defragment(bool dry_run) {
    return engine_->writer.defragment(dry_run);
}

Steps<Rearranged> History::shrink() {
    return engine_->writer.shrink();
}

Steps<Forgotten> History::forget(const std::string& path, bool dry_run) {
    return engine_->writer.forget(path, dry_run);
}

Steps<Scrubbed> History::scrub(uint32_t first_region) {
    return engine_->writer.scrub(first_region);
}

void History::set_parity(bool is_wanted) {
    history::set_parity(engine_->core->parts, is_wanted);
}

bool History::seal(std::chrono::nanoseconds quiet) {
    return engine_->core->seal(quiet);
}

bool History::owes_frees() const {
    return engine_->writer.owes_frees();
}

bool History::reclaim() {
    return engine_->writer.reclaim();
}

bool History::free_pending() {
    return engine_->writer.free_pending();
}

bool History::give_way(uint64_t bytes) {
    return engine_->writer.give_way(bytes);
}

void History::hurry() {
    engine_->writer.hurry();
}

Moment History::now() {
    const auto lock = engine_->core->catalog->lock();
    return engine_->core->context.now();
}

Moment History::moment_at(int64_t time_ns) {
    return engine_->queries.moment_at(time_ns);
}

int64_t History::time_of(Moment moment) {
    const auto lock = engine_->core->catalog->lock();
    return history::time_of(*engine_->core->catalog, moment);
}

Log History::log(const std::string& path, uint64_t after, size_t limit) {
    return engine_->queries.log(path, after, limit);
}

Trail History::trail(const std::string& path, When when) {
    return engine_->queries.trail(path, when);
}

std::vector<Entry> History::list(const std::string& path, When when, const std::string& after,
                                 size_t limit) {
    return engine_->queries.list(path, when, after, limit);
}

std::vector<std::string> History::names(const std::string& path, const std::string& after,
                                        size_t limit) {
    return engine_->queries.names(path, after, limit);
}

Trail History::latest(const std::string& path) {
    return engine_->queries.latest(path);
}

Trail History::whereabouts(NodeId node) {
    return engine_->queries.whereabouts(node);
}

Trail History::trail(NodeId node, Moment moment) {
    return engine_->queries.trail(node, moment);
}

std::vector<std::string> History::paths(NodeId node, Moment moment, size_t limit) {
    return engine_->queries.paths(node, moment, limit);
}

void History::read(std::string_view key, uint64_t offset, std::span<std::byte> buffer) {
    engine_->queries.keys().read(key, offset, buffer);
}

Status History::status() {
    Core& core = *engine_->core;
    Status status;
    status.store_path = core.parts.store_path.empty() ? ".qufs/store" : core.parts.store_path;
    const store::Space space = core.store->space();
    status.store_bytes = space.occupied_bytes;
    status.store_end_bytes = space.end_bytes;
    status.pending_bytes = core.references.pending_bytes();
    status.removed_bytes = core.spool.kept_bytes();
    if (const auto parity = stat_at(core.parts.state, kParityName)) {
        status.parity_bytes = static_cast<uint64_t>(parity->st_blocks) * S_BLKSIZE;
    }
    status.damaged_regions = space.damaged_regions;
    status.budget_bytes = engine_->writer.limits().budget_bytes;
    status.backlog_bytes = engine_->writer.backlog_bytes();

    const auto lock = core.catalog->lock();
    const HeadRow& head = core.catalog->head();
    status.held_bytes = head.held_bytes;
    status.kept_bytes = core.catalog->run("SELECT sum(bytes) FROM kept").value_or(0);
    status.snapshots = core.catalog->snapshots().size();
    status.versions = head.versions;
    status.lost_versions = head.lost_versions;
    status.gaps = head.gaps;
    status.consistency_point = head.consistency_point;
    if (head.floor != kAlways) {
        const auto mark = core.catalog->first<MarkRow>("WHERE name = ? ORDER BY moment", "");
        status.oldest_ns = history::time_of(
            *core.catalog, mark ? std::min(mark->moment, head.thinned) : head.thinned);
    }
    return status;
}

}  // namespace qufs::history
