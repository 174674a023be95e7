// SPDX-License-Identifier: GPL-2.0-only
// The commands of snapshot_protocol.hpp for snapshots and clones.
#include <fmt/core.h>

#include <algorithm>

#include "io/text.hpp"
#include "io/time.hpp"
#include "service/commands.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::service {
namespace {

uint64_t clone_id(const Call& call) {
    return static_cast<uint64_t>(call.arguments["id"].integer());
}

}  // namespace

Json snapshot_list(const Call& call) {
    history::History& history = call.parts.keeper.history();
    const bool has_sizes =
        call.is_admin() && call.arguments.has("sizes") && call.arguments["sizes"].boolean();
    if (has_sizes) {
        call.parts.keeper.try_to_catch_up();
    }
    Json snapshots = Json::array();
    for (const history::Snapshot& snapshot : history.snapshots()) {
        if (!snapshot.name.starts_with(kBaseNamePrefix)) {
            snapshots.push(Json::object(
                {{"name", snapshot.name},
                 {"time_ns", snapshot.time_ns},
                 {"schedule", snapshot.schedule.empty() ? Json() : Json(snapshot.schedule)},
                 {"exclusive_bytes",
                  has_sizes ? Json(history.exclusive_bytes(snapshot)) : Json()}}));
        }
    }
    return Json::object({{"snapshots", snapshots}});
}

Json snapshot_create(const Call& call) {
    const bool is_named = call.arguments.has("name");
    const std::string text = call.arguments[is_named ? "name" : "prefix"].string();
    check_snapshot_name(is_named ? text : dated_name(text, {}, 0));
    return start_job(
        call, [=, &log = call.parts.log, user = call.request.uid](history::History& history) {
            const history::Taken taken = history.create_snapshot(
                is_named ? text : dated_name(text, history.snapshots(), current_time_ns()));
            log.info(fmt::format("user {} made the snapshot {}", user, quote(taken.snapshot.name)));
            return Json::object({{"name", taken.snapshot.name},
                                 {"time_ns", taken.snapshot.time_ns},
                                 {"uncut", taken.uncut}});
        });
}

Json snapshot_delete(const Call& call) {
    const std::string name = call.arguments["name"].string();
    check_snapshot_name(name);
    return start_job(
        call, [name, &log = call.parts.log, user = call.request.uid](history::History& history) {
            history.delete_snapshot(name);
            log.info(fmt::format("user {} deleted the snapshot {}", user, quote(name)));
            return Json::object();
        });
}

Json base_add(const Call& call) {
    const std::string name = call.arguments["name"].string();
    check_snapshot_name(name);
    return start_job(call, [name, id = clone_id(call)](history::History& history) {
        history.copy_snapshot(name, base_name(id));
        return Json::object();
    });
}

Json base_remove(const Call& call) {
    return start_job(call, [name = base_name(clone_id(call))](history::History& history) {
        if (std::ranges::count(history.snapshots(), name, &history::Snapshot::name) != 0) {
            history.delete_snapshot(name);
        }
        return Json::object();
    });
}

Json clone_list(const Call& call) {
    return Json::object({{"directory", call.parts.state_path() + '/' + kClonesFolder},
                         {"clones", call.parts.clones.list()}});
}

Json clone_add(const Call& call) {
    return Json::object({{"id", call.parts.clones.add(call.arguments["parent"].integer(),
                                                      call.arguments["snapshot"].string(),
                                                      call.arguments["path"].string())}});
}

Json clone_remove(const Call& call) {
    call.parts.clones.remove(call.arguments["id"].integer());
    return Json::object();
}

}  // namespace qufs::service
