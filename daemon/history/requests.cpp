// SPDX-License-Identifier: GPL-2.0-only
// What the writer does when an administrator asks.
#include "history/defragmenter.hpp"
#include "history/eraser.hpp"
#include "history/owners.hpp"
#include "history/writer.hpp"

namespace qufs::history {
namespace {

constexpr int kInstantAttempts = 4;
constexpr size_t kHoldersPerStep = 2048;

}  // namespace

void Writer::require_writable() const {
    if (!writable_) {
        throw Error(EROFS, "history cannot be changed, since the lower is read-only");
    }
}

// A file that could not be cut, or a hold that took too long, may well be in luck the next time.
qufs_flush Writer::take_instant() {
    for (int attempts = 1;; ++attempts) {
        try {
            const qufs_flush flush = refresh(QUFS_FLUSH_INSTANT);
            if (flush.uncut == 0 || attempts == kInstantAttempts) {
                return flush;
            }
        } catch (const Error& error) {
            if (error.code() != EAGAIN) {
                throw;
            }
            if (attempts == kInstantAttempts) {
                throw Error(EAGAIN,
                            "the files that are being written could not all be held still "
                            "at once; try again");
            }
        }
    }
}

// An attempt that is made again may have failed only after its commit.
bool Writer::has_snapshot(const std::string& name) const {
    const auto lock = core_.catalog->lock();
    return core_.catalog->first<MarkRow>("WHERE name = ?", name).has_value();
}

void Writer::renew_guard() {
    auto lock = core_.catalog->lock();
    const int64_t guard_ns = core_.snapshots.guard_ns();
    lock.unlock();
    core_.hooks.guard(guard_ns);
}

Taken Writer::create_snapshot(const std::string& name, const std::string& schedule) {
    require_writable();
    {
        const auto lock = core_.catalog->lock();
        core_.snapshots.require_free(name);
    }
    Taken taken{{name, schedule, {}, 0}, 0};
    try {
        attempt([&] {
            if (has_snapshot(name)) {
                return;
            }
            // What is overwritten while the instant is taken may be needed too.
            core_.hooks.guard(kForever.value);
            const int64_t start_ns = core_.hooks.clock_ns();
            const qufs_flush instant = take_instant();
            core_.hooks.guard(core_.hooks.clock_ns());
            refresh(QUFS_FLUSH_DURABLE);
            ingest_synced(instant.end);

            auto lock = core_.catalog->lock();
            Catalog& catalog = *core_.catalog;
            taken.uncut = instant.uncut;
            taken.snapshot.moment = catalog.head().synced =
                advance(catalog, std::max(start_ns, time_of(catalog, catalog.head().last)));
            taken.snapshot.time_ns = time_of(catalog, taken.snapshot.moment);
            core_.snapshots.add(taken.snapshot);
            lock.unlock();
            checkpoint();
        });
    } catch (const Error&) {
        renew_guard();
        throw;
    }
    return taken;
}

void Writer::copy_snapshot(const std::string& name, const std::string& copy) {
    require_writable();
    auto lock = core_.catalog->lock();
    const Moment moment = core_.snapshots.find(name).moment;
    core_.snapshots.require_free(copy);
    lock.unlock();
    attempt([&] {
        if (!has_snapshot(copy)) {
            const auto inner = core_.catalog->lock();
            core_.snapshots.add({copy, "", moment, 0});
        }
        checkpoint();
    });
}

void Writer::delete_snapshot(const std::string& name) {
    require_writable();
    auto lock = core_.catalog->lock();
    const Snapshot snapshot = core_.snapshots.find(name);
    lock.unlock();
    attempt(
        [&] {
            const bool exists = has_snapshot(name);
            auto inner = core_.catalog->lock();
            if (exists) {
                core_.snapshots.remove(snapshot);
            }
            retention_.reconsider(snapshot.moment, keep_all());
            inner.unlock();
            checkpoint();
        },
        Ballast::last);
    renew_guard();
}

void Writer::require_index() {
    if (!core_.references.index().is_stale()) {
        return;
    }
    core_.context.log.info("the store's index of back references is being made again");
    attempt([&] {
        auto lock = core_.catalog->lock();
        core_.references.recount();
        core_.journal.set_generation({});  // so that every orphan is found
        lock.unlock();
        if (writable_) {
            core_.commit(true);
            checkpoint();
        }
    });
}

Steps<Holders> Writer::holders(DiskRange range) {
    const auto owners = std::make_shared<Owners>(*core_.catalog, core_.references);
    return [this, owners, range]() mutable {
        require_index();
        Holders found;
        const std::vector<store::ObjectInfo> objects = core_.store->objects_at(range);
        const auto lock = core_.catalog->lock();
        for (const store::ObjectInfo& object : objects) {
            if (object.kind == store::Kind::journal || object.kind == store::Kind::journal_twin) {
                ++found.catalog_pages;
            } else {
                ++(owners->add(object.name) ? found.objects : found.unused_objects);
            }
        }
        const bool has_more = owners->advance(kHoldersPerStep, [&](const VersionRow& version) {
            found.versions.push_back(describe_stored(*core_.catalog, version));
        });
        found.done = !has_more && range.bytes == 0;
        return found;
    };
}

Steps<Rearranged> Writer::defragment(bool dry_run) {
    require_writable();
    const auto work = std::make_shared<Defragmenter>(*core_.catalog, *core_.store, dry_run);
    return [this, work] {
        const auto lock = core_.catalog->lock();
        return work->step();
    };
}

Steps<Rearranged> Writer::shrink() {
    require_writable();
    return [this, progress = store::Shrinking()]() mutable {
        if (!reclaim()) {
            core_.store->shrink(progress);
        }
        return Rearranged{.done = progress.phase == store::Shrinking::Phase::done,
                          .moved_bytes = progress.moved_bytes};
    };
}

// The owners of a region's bad objects may take several steps.
Steps<Scrubbed> Writer::scrub(uint32_t first_region) {
    return [this, region = first_region, owners = std::shared_ptr<Owners>()]() mutable {
        Scrubbed report;
        if (!owners) {
            const auto verified = core_.store->verify(region++, [&](DiskRange range) {
                core_.parts.guard ? core_.parts.guard->scrub(range)
                                  : core_.parts.disk->uncache(range);
            });
            report.done = !verified;
            if (verified) {
                report.bytes = verified->bytes;
                report.bad_objects = verified->damaged.size() + verified->unnamed;
            }
            if (verified && !verified->damaged.empty()) {
                require_index();
                const auto lock = core_.catalog->lock();
                owners = std::make_shared<Owners>(*core_.catalog, core_.references);
                for (const store::Name& name : verified->damaged) {
                    owners->add(name);
                }
            }
        }
        const auto lock = core_.catalog->lock();
        if (owners && !owners->advance(kHoldersPerStep, [&](const VersionRow& version) {
                report.hurt.push_back(describe_stored(*core_.catalog, version));
            })) {
            owners.reset();
        }
        report.next_region = owners ? region - 1 : region;
        return report;
    };
}

void Writer::erase_path(const std::string& path, bool dry_run, Forgotten& report) {
    require_index();
    attempt([&] {
        ingest_synced(refresh(QUFS_FLUSH_CUT | QUFS_FLUSH_DURABLE).end);
        std::unique_lock in_step(core_.step_mutex);
        auto lock = core_.catalog->lock();
        Eraser eraser(core_.context, core_.references, versions_, path);
        report = {};
        eraser.survey(report);
        if (!dry_run) {
            eraser.erase();
            core_.journal.invalidate();
        }
        lock.unlock();
        in_step.unlock();
        checkpoint();
    });
}

// The journal's old pages, the consumed end of the spool, and whatever SQLite has left in its
// files.
void Writer::wipe_catalog() {
    attempt([&] {
        {
            const auto lock = core_.catalog->lock();
            core_.journal.invalidate();
        }
        checkpoint();
        checkpoint();
        core_.spool.wipe();
        const auto lock = core_.catalog->lock();
        if (core_.journal.size().stored_bytes == 0) {
            throw Error(ENOSPC,
                        "the store has no room for a new copy of the catalog, so its old copy is "
                        "not erased; free some space and try again");
        }
        core_.catalog->rewrite();
    });
}

Steps<Forgotten> Writer::forget(const std::string& path, bool dry_run) {
    require_writable();
    enum class Phase { erasing, freeing, wiping };
    return [this, path, dry_run, phase = Phase::erasing, region = uint32_t{0},
            report = Forgotten()]() mutable {
        if (phase == Phase::erasing) {
            erase_path(path, dry_run, report);
            report.done = dry_run;
            phase = Phase::freeing;
        } else if (phase == Phase::freeing && !reclaim()) {
            wipe_catalog();
            phase = Phase::wiping;
        } else if (phase == Phase::wiping) {
            // The parity of what was wiped could give it back.
            report.done = !core_.store->wipe(region++) && !core_.seal({});
        }
        return report;
    };
}

}  // namespace qufs::history
