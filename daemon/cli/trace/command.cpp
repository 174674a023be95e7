// SPDX-License-Identifier: GPL-2.0-only
#include "cli/base/command.hpp"

#include <fmt/core.h>

#include "cli/base/job.hpp"
#include "cli/base/locator.hpp"
#include "cli/base/render.hpp"
#include "cli/trace/blktrace.hpp"
#include "cli/trace/traffic.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

constexpr size_t kRowsShown = 40;

std::optional<std::chrono::seconds> asked_duration(const Invocation& invocation) {
    const bool has_files = invocation.operands.size() > 1;
    if (!invocation.has("--seconds")) {
        if (invocation.has("--background") && !has_files) {
            throw Error(kUsageError, "a trace in the background needs --seconds");
        }
        return std::nullopt;
    }
    if (has_files) {
        throw Error(kUsageError, "--seconds is for a new trace, and files were named");
    }
    return std::chrono::seconds(positive_option(invocation, "--seconds", INT32_MAX).value());
}

Json to_json(const Flow& flow) {
    return Json::object(
        {{"bytes", flow.bytes}, {"transfers", flow.transfers}, {"sequential", flow.sequential}});
}

// The first transfer in each direction follows nothing.
std::string sequential_share(const Json& file) {
    int64_t followers = 0;
    int64_t sequential = 0;
    for (const char* direction : {"read", "written"}) {
        followers += std::max<int64_t>(file[direction]["transfers"].integer() - 1, 0);
        sequential += file[direction]["sequential"].integer();
    }
    return followers == 0 ? "-" : fmt::format("{}%", 100 * sequential / followers);
}

}  // namespace

Json trace(const Invocation& invocation) {
    const std::optional<std::chrono::seconds> duration = asked_duration(invocation);
    const Locator locator(Client::for_mount(invocation));
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    TraceReader reader(locator.placement());
    const uint64_t dropped = invocation.operands.size() <= 1
                                 ? run_blktrace(locator.placement().device, duration, reader)
                                 : 0;
    for (size_t operand = 1; operand < invocation.operands.size(); ++operand) {
        read_blktrace(invocation.operands[operand], reader);
    }
    const std::vector<Transfer> transfers = reader.take_transfers();
    const Located found = locator.locate(touched_by(transfers), true);

    Json files = Json::array();
    for (const Traffic& traffic : share_out(transfers, found.owners)) {
        const sectors::Owner* owner = traffic.owner;
        files.push(Json::object(
            {{"path", owner != nullptr ? Json(locator.shown(owner->paths.at(0))) : Json()},
             {"read", to_json(traffic.read)},
             {"written", to_json(traffic.written)}}));
    }
    return Json::object({{"mount", locator.mount_point()},
                         {"device", locator.placement().device.name},
                         {"transfers", transfers.size()},
                         {"lost_events", std::max(reader.lost(), dropped)},
                         {"complete", found.is_complete},
                         {"unreadable", found.unreadable},
                         {"files", files}});
}

std::string render_trace(const Json& result) {
    const std::span<const Json> files = result["files"].items();
    std::vector<Row> rows{{"READ", "WRITTEN", "TRANSFERS", "SEQUENTIAL", "FILE"}};
    for (const Json& file : files.first(std::min(files.size(), kRowsShown))) {
        rows.push_back({size_of(file["read"]["bytes"]), size_of(file["written"]["bytes"]),
                        std::to_string(file["read"]["transfers"].integer() +
                                       file["written"]["transfers"].integer()),
                        sequential_share(file),
                        file["path"].is_null() ? "(no file in this mount)"
                                               : shell_word(file["path"].string())});
    }
    std::string text = files.empty() ? fmt::format("nothing was read from or written to {}\n",
                                                   result["device"].string())
                                     : columns(rows);
    if (files.size() > kRowsShown) {
        text += fmt::format("Quieter files, which --json lists: {}.\n", files.size() - kRowsShown);
    }
    if (const int64_t lost = result["lost_events"].integer(); lost != 0) {
        text +=
            fmt::format("Events that the trace lost, so that these figures are low: {}.\n", lost);
    }
    return text + render_doubts(result);
}

}  // namespace qufs::cli
