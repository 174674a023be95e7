// SPDX-License-Identifier: GPL-2.0-only
// The commands for protected files. All but the first need CAP_SYS_ADMIN.
//
//   "seal sync"     {"ticket"} -> {"ticket", "done", "unsealed"}. Send 0 first, and then the ticket
//                   until it is done. "unsealed" counts the files that could not be sealed.
//   "scrub start"   {} -> SCRUB. One that is under way goes on.
//   "scrub stop"    {} -> SCRUB. The next start goes on from there.
//   "scrub wait"    {} -> SCRUB, once it has ended or a second has passed
//
// docs/commands.md has the members of a SCRUB, whose paths here start at the mount's root.
#include <fmt/core.h>

#include "service/commands.hpp"

namespace qufs::service {

Json seal_sync(const Call& call) {
    auto ticket = static_cast<uint64_t>(call.arguments["ticket"].integer());
    const bool done = call.parts.guardian.sync(ticket);
    return Json::object({{"ticket", ticket},
                         {"done", done},
                         {"unsealed", call.parts.guardian.status().backlog.failed}});
}

Json scrub_start(const Call& call) {
    call.parts.guardian.start_scrub();
    return call.parts.guardian.record().scrub().to_json(true);
}

Json scrub_stop(const Call& call) {
    call.parts.guardian.stop_scrub();
    return call.parts.guardian.record().scrub().to_json(true);
}

Json scrub_wait(const Call& call) {
    call.parts.guardian.wait_for_scrub();
    return call.parts.guardian.record().scrub().to_json(true);
}

Json report_integrity(const Call& call, Json& problems) {
    Guardian& guardian = call.parts.guardian;
    const Guardian::Status status = guardian.status();
    const auto add_problem = [&](const std::string& message, const std::string& action) {
        problems.push(problem(message, action));
    };
    if (const std::vector<std::string> hurt = guardian.record().hurt(); !hurt.empty()) {
        const std::string others =
            hurt.size() > 1 ? fmt::format(" and {} more", hurt.size() - 1) : "";
        const std::string place = call.is_admin() ? ", in " + printable(hurt.front()) + others : "";
        add_problem(
            "the disk has damage that is not repaired" + place + "; reading it fails",
            "run \"qufs scrub\" for the list; replace each file from a backup, and scrub again");
    }
    if (status.backlog.failed > 0) {
        add_problem(
            fmt::format("{} protected files are not sealed{}; damage to them would go unseen",
                        status.backlog.failed,
                        call.is_admin() ? ": " + printable(status.backlog.last_failure) : ""),
            "mend the cause; they are tried again each minute");
    }
    Json report = guardian.record().report(call.is_admin());
    report.set("seals", status.seals);
    report.set("waiting", status.backlog.waiting);
    report.set("scanning", status.backlog.is_scanning);
    return report;
}

}  // namespace qufs::service
