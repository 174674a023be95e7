// SPDX-License-Identifier: GPL-2.0-only
// A check is a repair of temporary copies, so the two cannot disagree.
#include <fmt/format.h>

#include <algorithm>
#include <unordered_set>

#include "history/catalog/garbage.hpp"
#include "history/core.hpp"
#include "history/owners.hpp"
#include "io/file.hpp"

namespace qufs::history {
namespace {

constexpr uint64_t kReadBytes = uint64_t{1} << 20;

using Names = std::unordered_set<store::Name, store::NameHash>;

bool is_damage(const Error& error) {
    return error.code() == EUCLEAN || iron::is_disk_fault(error);
}

// A copy of the catalog, in the directory or in a temporary file; or null if it is of no use.
std::unique_ptr<Catalog> copy_catalog(int state, int directory, CheckReport& report) {
    if (!stat_at(state, kCatalogName)) {
        report.problems.push_back(fmt::format("{} is missing", kCatalogName));
        return nullptr;
    }
    try {
        const auto original = Catalog::open(state, false);
        if (Query check(*original, "PRAGMA integrity_check(1)");
            check.step() && check.bytes(0) != "ok") {
            throw Error(EUCLEAN, fmt::format("{} is damaged", kCatalogName));
        }
        auto catalog = std::make_unique<Catalog>(Catalog::create(directory, original.get()));
        const auto lock = catalog->lock();
        if (catalog->run("SELECT 1 FROM link WHERE node NOT IN (SELECT id FROM node) UNION ALL "
                         "SELECT 1 FROM version WHERE node NOT IN (SELECT id FROM node)")) {
            throw Error(EUCLEAN, fmt::format("{} refers to files that it lacks", kCatalogName));
        }
        return catalog;
    } catch (const Error& error) {
        if (!is_damage(error)) {
            throw;
        }
        report.problems.emplace_back(error.what());
        return nullptr;
    }
}

void check_store(store::Store& store, CheckReport& report) {
    const store::CheckReport found = store.check();
    if (found.superblock_damaged) {
        report.problems.emplace_back("a superblock of the store is damaged");
    }
    for (const store::RegionDamage& region : found.regions) {
        report.problems.push_back(fmt::format("region {} of the store is damaged: {}",
                                              plain(region.region), region.cause));
    }
}

std::unique_ptr<Catalog> rebuild(store::Store& store, int directory, CheckReport& report) {
    auto catalog = std::make_unique<Catalog>(Catalog::create(directory, nullptr));
    const Journal::Rebuilt rebuilt = Journal(*catalog, store).rebuild();
    if (!rebuilt.found) {
        report.problems.emplace_back(
            "the store has no whole copy of the catalog, so history can only start afresh");
    } else if (!rebuilt.complete) {
        report.problems.emplace_back("the store's copy of the catalog lacks the latest changes");
    }
    report.rebuilt = rebuilt.found;
    return catalog;
}

// A repair writes from its first step on, so it asks first.
void refuse_newer(const Parts& parts) {
    if (stat_at(parts.state, kCatalogName)) {
        try {
            std::ignore = Catalog::open(parts.state, false);
        } catch (const Error& error) {
            if (!is_damage(error)) {
                throw;
            }
        }
    }
    std::ignore = Journal::exists(*open_store(parts, Access::read_only));
    std::ignore = Spool(parts.spool.get(), {}, {}).next_position();
}

// A page that missed a write has a sound checksum. The two may be a CP apart, and then nothing
// shows.
bool contradicts_journal(Catalog& catalog, store::Store& store) {
    Catalog copy(Catalog::create(-1, nullptr));
    if (!Journal(copy, store).rebuild().found ||
        copy.head().consistency_point != catalog.head().consistency_point) {
        return false;
    }
    const auto copy_lock = copy.lock();
    const auto lock = catalog.lock();
    return copy.fingerprint() != catalog.fingerprint();
}

// After Store::check(), an object that is there is intact.
class Verifier {
  public:
    explicit Verifier(Core& core) : core_(core) {}

    // Why the version cannot be read, or "". Fastest with each file's versions together.
    std::string verify(const VersionRow& version) {
        if (std::exchange(node_, version.node) != version.node) {
            good_.clear();
        }
        try {
            const Content content = Content::decode(version.content);
            Names seen;
            if (content.has_root() && !present(content.root, seen)) {
                if (!content.borrows) {
                    return "its bytes are missing from the store";
                }
                read(content);
            }
            good_.merge(seen);
            return "";
        } catch (const Error& error) {
            if (error.code() != EIO && error.code() != EINVAL) {
                throw;
            }
            return error.what();
        }
    }

  private:
    bool present(const Part& part, Names& seen) {
        if (good_.contains(part.name) || !seen.insert(part.name).second) {
            return true;
        }
        if (part.height == 0) {
            return core_.store->contains(part.name);
        }
        bool whole = true;
        for (const Part& child : children_of(*core_.store, part)) {
            whole &= present(child, seen);
        }
        return whole;
    }

    void read(const Content& content) {
        const FileRef lender{core_.catalog->node(node_).file,
                             core_.catalog->path_of(node_, kPresent),
                             core_.catalog->kept_of(node_)};
        std::vector<std::byte> buffer;
        for (uint64_t offset = 0; offset < content.size; offset += kReadBytes) {
            buffer.resize(std::min(kReadBytes, content.size - offset));
            core_.keeper.read(content, lender, offset, buffer);
        }
    }

    Core& core_;
    NodeId node_ = NodeId::none;
    Names good_;
};

void check_versions(Core& core, CheckReport& report) {
    Catalog& catalog = *core.catalog;
    Verifier verifier(core);
    catalog.scan<VersionRow>("ORDER BY node DESC, since DESC", [&](const VersionRow& version) {
        report.versions += version.is_listed() ? 1 : 0;
        report.lost_versions += version.keeping == Keeping::lost;
        std::string cause = version.keeping == Keeping::stored ? verifier.verify(version) : "";
        if (cause.empty()) {
            return true;
        }
        StoredVersion damaged = describe_stored(catalog, version);
        report.damaged.push_back({std::move(damaged.path), damaged.time_ns,
                                  std::move(damaged.snapshots), std::move(cause)});
        // The live file can stand for its current version again.
        const auto edit = catalog.edit_of(version.node);
        const bool current = version.until == kForever && !(edit && edit->changed);
        catalog.put(version.without_bytes(current ? Keeping::live : Keeping::lost));
        return true;
    });
    std::ranges::reverse(report.damaged);
}

// An index that is marked stale is no damage, since it is made again when it is next wanted.
void check_references(Core& core, bool should_agree, CheckReport& report) {
    References& references = core.references;
    const bool has_index = !references.index().is_known_stale();
    references.apply_drops(SIZE_MAX);
    if (references.take_loss()) {
        report.problems.emplace_back("a free log is damaged");
    }
    const bool index_agrees = !should_agree || !has_index || references.index_agrees();
    if (!references.recount() && should_agree) {
        report.problems.emplace_back("the catalog's counts of references are wrong");
    } else if (!index_agrees) {
        report.problems.emplace_back("the index of back references does not match the versions");
    }
}

}  // namespace

CheckReport check(Parts parts, bool repair, Logger& log) {
    CheckReport report;
    const int state = parts.state;
    const int directory = repair ? state : -1;
    const bool had_catalog = stat_at(state, kCatalogName).has_value();
    if (repair) {
        refuse_newer(parts);
    }
    auto catalog = copy_catalog(state, directory, report);
    auto store = open_store(parts, repair ? Access::read_write : Access::read_only);
    if (!had_catalog && store->space().objects == 0) {
        throw Error(ENOENT, "there is no history here");
    }
    check_store(*store, report);
    if (catalog && (Journal(*catalog, *store).fit() == Journal::Fit::catalog_is_stale ||
                    contradicts_journal(*catalog, *store))) {
        report.problems.push_back(fmt::format("{} does not match the store", kCatalogName));
        catalog.reset();
    }
    const bool rebuilding = !catalog;
    if (rebuilding) {
        catalog = rebuild(*store, directory, report);
    } else if (const size_t pages = Journal(*catalog, *store).damaged_pages(); pages > 0) {
        report.problems.push_back(
            fmt::format("the store's copies of the catalog have {} damaged pages", pages));
    }

    Core core(std::move(parts), repair ? Access::read_write : Access::read_only, std::move(store),
              std::move(catalog), {}, log);
    core.spool.refresh();
    {
        const auto lock = core.catalog->lock();
        check_versions(core, report);
        check_references(core, !rebuilding && report.damaged.empty(), report);
        core.journal.invalidate();
        core.journal.set_generation({});  // so that every orphan is found
    }
    report.rebuilt &= repair;
    if (repair) {
        core.commit(true);
        Catalog::install(core.catalog->close(), state);
        Catalog installed(Catalog::open(state, true));
        const auto lock = installed.lock();
        collect_garbage(installed, *core.store);
        core.store->clean(kUnlimitedBytes);
        remember_store(core.parts);
        report.repaired = true;
    }
    return report;
}

CheckReport check(const Location& location, bool repair, Logger& log) {
    if (!has_history(location)) {
        throw Error(ENOENT, "there is no history here");
    }
    return check(open_parts(location, repair ? Access::read_write : Access::read_only), repair,
                 log);
}

}  // namespace qufs::history
