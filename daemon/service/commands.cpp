// SPDX-License-Identifier: GPL-2.0-only
#include "service/commands.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "io/text.hpp"
#include "service/protocol.hpp"

namespace qufs::service {
namespace {

enum class Effect { none, changes_mount, uses_cache, reads_history, maps_sectors };

struct Command {
    std::string_view name;
    Effect effect;
    Json (*run)(const Call&);
};

Json job_poll(const Call& call) {
    return poll_job(call, static_cast<uint64_t>(call.arguments["ticket"].integer()));
}

Json fetch_events(const Call& call) {
    return call.parts.events.fetch(
        call.arguments["stream"].integer(), call.arguments["after"].integer(),
        call.is_admin() ? std::nullopt : std::optional(call.request.uid));
}

constexpr auto kCommands = std::to_array<Command>({
    {"status", Effect::none, status},
    {"events", Effect::reads_history, fetch_events},
    {"rule add", Effect::changes_mount, rule_add},
    {"rule list", Effect::none, rule_list},
    {"rule remove", Effect::changes_mount, rule_remove},
    {"context show", Effect::none, context_show},
    {"context change", Effect::changes_mount, context_change},
    {"config show", Effect::none, config_show},
    {"config change", Effect::changes_mount, config_change},
    {"explain", Effect::none, explain},
    {"cache list", Effect::uses_cache, cache_list},
    {"cache fetch", Effect::uses_cache, cache_fetch},
    {"cache progress", Effect::uses_cache, cache_progress},
    {"cache unpin", Effect::uses_cache, cache_unpin},
    {"cache drop", Effect::uses_cache, cache_drop},
    {"sectors device", Effect::maps_sectors, sectors_device},
    {"sectors update", Effect::maps_sectors, sectors_update},
    {"sectors wait", Effect::maps_sectors, sectors_wait},
    {"sectors owners", Effect::maps_sectors, sectors_owners},
    {"sectors usage", Effect::maps_sectors, sectors_usage},
    {"sync", Effect::none, sync},
    {"history log", Effect::reads_history, history_log},
    {"history stat", Effect::reads_history, history_stat},
    {"history list", Effect::reads_history, history_list},
    {"job poll", Effect::changes_mount, job_poll},
    {"snapshot list", Effect::reads_history, snapshot_list},
    {"snapshot create", Effect::changes_mount, snapshot_create},
    {"snapshot delete", Effect::changes_mount, snapshot_delete},
    {"base add", Effect::changes_mount, base_add},
    {"base remove", Effect::changes_mount, base_remove},
    {"clone list", Effect::changes_mount, clone_list},
    {"clone add", Effect::changes_mount, clone_add},
    {"clone remove", Effect::changes_mount, clone_remove},
    {"store holders", Effect::maps_sectors, store_holders},
    {"store defrag", Effect::changes_mount, store_defrag},
    {"store shrink", Effect::changes_mount, store_shrink},
    {"forget", Effect::changes_mount, forget},
    {"reclaim", Effect::changes_mount, reclaim_now},
    {"seal sync", Effect::none, seal_sync},
    {"scrub start", Effect::changes_mount, scrub_start},
    {"scrub stop", Effect::changes_mount, scrub_stop},
    {"scrub wait", Effect::changes_mount, scrub_wait},
});

const Command& find(const std::string& name) {
    std::vector<std::string> names;
    for (const Command& command : kCommands) {
        if (command.name == name) {
            return command;
        }
        names.emplace_back(command.name);
    }
    throw_unknown("request", name, names);
}

Json dispatch(Parts& parts, const Request& request) {
    const Json message = Json::parse(request.command);
    if (message["protocol"].integer() != kProtocolVersion) {
        throw Error(EPROTO, "qufs and the running qufsd are of different versions; remount");
    }
    const Command& command = find(message["command"].string());
    const Call call{parts, request, message["arguments"]};
    const bool is_in_view = !request.view.empty() || request.has(QUFS_REQUEST_IN_CONTAINER);
    if (command.effect == Effect::reads_history) {
        if (is_in_view) {
            throw Error(EPERM, "history cannot be reached from inside a view or a container");
        }
        if (parts.options.views_for_admin && !call.is_admin()) {
            throw Error(EPERM, "with views=admin, reading history needs CAP_SYS_ADMIN");
        }
    }
    if (command.effect == Effect::changes_mount) {
        if (!call.is_admin()) {
            throw Error(EPERM, "changing a mount needs CAP_SYS_ADMIN; run it as root");
        }
        if (is_in_view) {
            throw Error(EPERM, "a mount cannot be changed from inside a view or a container");
        }
    }
    if (command.effect == Effect::uses_cache && !call.is_admin()) {
        throw Error(EPERM,
                    "the cache is every user's, so this needs CAP_SYS_ADMIN; run it as root");
    }
    if (command.effect == Effect::uses_cache && is_in_view) {
        throw Error(EPERM, "the cache cannot be reached from inside a view or a container");
    }
    if (command.effect == Effect::maps_sectors && !call.is_admin()) {
        throw Error(EPERM,
                    "this names every user's files, so it needs CAP_SYS_ADMIN; run it as root");
    }
    if (command.effect == Effect::maps_sectors && is_in_view) {
        throw Error(EPERM, "sectors cannot be traced from inside a view or a container");
    }
    return command.run(call);
}

std::string failure(int code, const std::string& message) {
    return Json::object({{"error", Json::object({{"errno", code}, {"message", message}})}})
        .compact();
}

}  // namespace

Json poll_job(const Call& call, uint64_t ticket) {
    return Json::object(
        {{"ticket", ticket},
         {"result", call.parts.keeper.poll(ticket, std::chrono::seconds(1)).value_or(Json())}});
}

std::string run_command(Parts& parts, const Request& request) {
    try {
        std::string reply = Json::object({{"result", dispatch(parts, request)}}).compact();
        if (reply.size() > QUFS_COMMAND_REPLY_MAX) {
            return failure(EMSGSIZE,
                           fmt::format("the reply is over {} bytes", QUFS_COMMAND_REPLY_MAX));
        }
        return reply;
    } catch (const Error& error) {
        return failure(error.code(), error.what());
    }
}

}  // namespace qufs::service
