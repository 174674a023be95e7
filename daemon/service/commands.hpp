// SPDX-License-Identifier: GPL-2.0-only
// The daemon's half of the commands. Any user can send any bytes, so all checks are made here.
#pragma once

#include "io/json.hpp"
#include "service/parts.hpp"

namespace qufs::service {

// The reply, which reports any failure, to a QUFS_REQUEST_COMMAND.
[[nodiscard]] std::string run_command(Parts& parts, const Request& request);

struct Call {
    Parts& parts;
    const Request& request;
    const Json& arguments;

    [[nodiscard]] bool is_admin() const { return request.has(QUFS_REQUEST_ADMIN); }
};

// Settings may hold secrets, such as a pattern to mask, so only an administrator sees them.
[[nodiscard]] Json rule_to_json(const Call& call, const rules::Rule& rule);

// The first reply of a job, as snapshot_protocol.hpp has it.
[[nodiscard]] Json poll_job(const Call& call, uint64_t ticket);
[[nodiscard]] Json start_job(const Call& call, auto step) {
    return poll_job(call, call.parts.keeper.start(std::move(step)));
}

[[nodiscard]] Json status(const Call& call);
[[nodiscard]] Json rule_add(const Call& call);
[[nodiscard]] Json rule_list(const Call& call);
[[nodiscard]] Json rule_remove(const Call& call);
[[nodiscard]] Json context_show(const Call& call);
[[nodiscard]] Json context_change(const Call& call);
[[nodiscard]] Json config_show(const Call& call);
[[nodiscard]] Json config_change(const Call& call);
[[nodiscard]] Json explain(const Call& call);
[[nodiscard]] Json cache_list(const Call& call);
[[nodiscard]] Json cache_fetch(const Call& call);
[[nodiscard]] Json cache_progress(const Call& call);
[[nodiscard]] Json cache_unpin(const Call& call);
[[nodiscard]] Json cache_drop(const Call& call);
[[nodiscard]] Json sectors_device(const Call& call);
[[nodiscard]] Json sectors_update(const Call& call);
[[nodiscard]] Json sectors_wait(const Call& call);
[[nodiscard]] Json sectors_owners(const Call& call);
[[nodiscard]] Json sectors_usage(const Call& call);
[[nodiscard]] Json sync(const Call& call);
[[nodiscard]] Json history_log(const Call& call);
[[nodiscard]] Json history_stat(const Call& call);
[[nodiscard]] Json history_list(const Call& call);
[[nodiscard]] Json snapshot_list(const Call& call);
[[nodiscard]] Json snapshot_create(const Call& call);
[[nodiscard]] Json snapshot_delete(const Call& call);
[[nodiscard]] Json base_add(const Call& call);
[[nodiscard]] Json base_remove(const Call& call);
[[nodiscard]] Json clone_list(const Call& call);
[[nodiscard]] Json clone_add(const Call& call);
[[nodiscard]] Json clone_remove(const Call& call);
[[nodiscard]] Json store_holders(const Call& call);
[[nodiscard]] Json store_defrag(const Call& call);
[[nodiscard]] Json store_shrink(const Call& call);
[[nodiscard]] Json forget(const Call& call);
[[nodiscard]] Json reclaim_now(const Call& call);
[[nodiscard]] Json seal_sync(const Call& call);
[[nodiscard]] Json scrub_start(const Call& call);
[[nodiscard]] Json scrub_stop(const Call& call);
[[nodiscard]] Json scrub_wait(const Call& call);

// For status. A problem's message says what is wrong and what that affects.
[[nodiscard]] Json problem(const std::string& message, const std::string& action);
[[nodiscard]] Json report_integrity(const Call& call, Json& problems);

}  // namespace qufs::service
