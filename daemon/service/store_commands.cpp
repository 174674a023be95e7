// SPDX-License-Identifier: GPL-2.0-only
// The commands of snapshot_protocol.hpp that work on the store.
#include <fmt/core.h>

#include "io/file.hpp"
#include "io/owner.hpp"
#include "service/archive.hpp"
#include "service/commands.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::service {
namespace {

using history::History;

// A job of history's steps, which are made at its first.
template <typename Report>
Json start_steps(const Call& call, std::function<history::Steps<Report>(History&)> make,
                 std::function<Json(const Report&)> describe) {
    return start_job(call, [make = std::move(make), describe = std::move(describe),
                            steps = history::Steps<Report>()](History& history) mutable {
        steps = steps ? std::move(steps) : make(history);
        const Report report = steps();
        Json result = describe(report);
        result.set("done", report.done);
        return result;
    });
}

// The bases among these names are given as the paths of their clones.
void set_holders(Json& object, const Parts& parts, const std::vector<std::string>& names) {
    Json snapshots = Json::array();
    Json clones = Json::array();
    for (const std::string& name : names) {
        if (!name.starts_with(kBaseNamePrefix)) {
            snapshots.push(name);
            continue;
        }
        const Json known = parts.clones.list();
        for (const Json& clone : known.items()) {
            if (base_name(clone["id"].integer()) == name) {
                clones.push(clone["path"]);
            }
        }
    }
    object.set("snapshots", std::move(snapshots));
    object.set("clones", std::move(clones));
}

Json describe(const history::Rearranged& report) {
    return Json::object({{"moved_bytes", report.moved_bytes},
                         {"extents_before", report.extents_before},
                         {"extents_after", report.extents_after}});
}

// What a clone has written is its own file, as a copy would be.
Json clones_with_copy(Parts& parts, const std::string& path) {
    Json found = Json::array();
    const Json clones = parts.clones.list();
    for (const Json& clone : clones.items()) {
        const Fd copy = try_open_beneath(
            parts.state.descriptor(),
            fmt::format("{}/{}/{}{}", kClonesFolder, clone["id"].integer(), kUpperFolder, path),
            O_PATH | O_NOFOLLOW);
        if (copy && !S_ISCHR(stat_of(copy.get()).st_mode)) {
            found.push(clone["path"].string() + path);
        }
    }
    return found;
}

}  // namespace

Json store_holders(const Call& call) {
    const DiskRange range{static_cast<uint64_t>(call.arguments["offset"].integer()),
                          static_cast<uint64_t>(call.arguments["bytes"].integer())};
    call.parts.keeper.try_to_catch_up();
    return start_steps<history::Holders>(
        call, [range](History& history) { return history.holders(range); },
        [&parts = call.parts](const history::Holders& found) {
            Json versions = Json::array();
            for (const history::StoredVersion& version : found.versions) {
                Json object =
                    Json::object({{"path", version.path},
                                  {"time_ns", version.time_ns ? Json(*version.time_ns) : Json()},
                                  {"current", version.current}});
                set_holders(object, parts, version.snapshots);
                versions.push(std::move(object));
            }
            return Json::object({{"versions", versions},
                                 {"objects", found.objects},
                                 {"unused_objects", found.unused_objects},
                                 {"catalog_pages", found.catalog_pages}});
        });
}

Json store_defrag(const Call& call) {
    const bool dry_run = call.arguments["dry_run"].boolean();
    return start_steps<history::Rearranged>(
        call, [dry_run](History& history) { return history.defragment(dry_run); }, describe);
}

Json store_shrink(const Call& call) {
    return start_steps<history::Rearranged>(
        call, [](History& history) { return history.shrink(); }, describe);
}

Json forget(const Call& call) {
    Archive archive(call.parts, call.request);
    const std::string path =
        archive.stored_path(path_beneath(call.request.path, call.arguments["path"].string()));
    if (path == "/") {
        throw Error(EINVAL, "that is the whole mount; name a file or a directory in it");
    }
    const bool dry_run = call.arguments["dry_run"].boolean();
    return start_steps<history::Forgotten>(
        call, [=](History& history) { return history.forget(path, dry_run); },
        [&parts = call.parts, path, is_due = !dry_run](const history::Forgotten& report) mutable {
            if (std::exchange(is_due, false)) {
                for (const std::string& former : report.paths) {
                    parts.engine.drop(former, true);
                }
                parts.module.prune();
                parts.indexer.discard();
            }
            Json result = Json::object({{"path", path},
                                        {"known", report.is_known},
                                        {"live", report.is_live},
                                        {"versions", report.versions},
                                        {"others", report.others},
                                        {"copies", clones_with_copy(parts, path)}});
            set_holders(result, parts, report.snapshots);
            return result;
        });
}

Json reclaim_now(const Call& call) {
    return start_job(call, [&parts = call.parts, is_first = true]() mutable {
        uint64_t pending_bytes = 0;
        if (parts.keeper.is_open()) {
            History& history = parts.keeper.history();
            history.reclaim();
            // The sync thins, and lets go of the removed files that wait in the spool.
            if (!history.owes_frees() && std::exchange(is_first, false)) {
                history.sync();
            }
            pending_bytes = history.status().pending_bytes;
        }
        parts.reclaimer.hurry();
        const Reclaimer::Backlog backlog = parts.reclaimer.backlog();
        return Json::object(
            {{"done", backlog.is_empty()}, {"pending_bytes", pending_bytes + backlog.bytes}});
    });
}

}  // namespace qufs::service
