// SPDX-License-Identifier: GPL-2.0-only
// `qufs context` and `qufs config`, which have one syntax.
#include <fmt/core.h>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

Json show_or_change(const std::string& family, const Invocation& invocation) {
    const std::vector<std::string>& operands = invocation.operands;
    if (operands.size() <= 1) {
        return Client::for_mount(invocation).call(family + " show");
    }
    const bool sets = operands[1] == "set";
    if (!sets && operands[1] != "unset") {
        throw Error(kUsageError,
                    fmt::format("unknown action {}; valid: set, unset, as in \"qufs {} "
                                "MNT set KEY VALUE\"",
                                quote(operands[1]), family));
    }
    if (operands.size() != (sets ? 4 : 3)) {
        throw Error(kUsageError, fmt::format("usage: qufs {} MNT {}", family,
                                             sets ? "set KEY VALUE" : "unset KEY"));
    }
    return Client::for_mount(invocation)
        .call(family + " change",
              Json::object({{"key", operands[2]}, {"value", sets ? Json(operands[3]) : Json()}}));
}

std::string render_entries(const Json& entries, const std::string& mark) {
    std::vector<Row> rows;
    for (const auto& [key, entry] : entries.members()) {
        const std::string value = entry["value"].is_null() ? "unknown" : entry["value"].string();
        rows.push_back({key, entry[mark].boolean() ? fmt::format("{} ({})", value, mark) : value});
    }
    return columns(rows);
}

}  // namespace

Json context(const Invocation& invocation) {
    return show_or_change("context", invocation);
}

Json config(const Invocation& invocation) {
    return show_or_change("config", invocation);
}

std::string render_context(const Json& result) {
    return render_entries(result["context"], "overridden");
}

std::string render_config(const Json& result) {
    return render_entries(result["config"], "default");
}

}  // namespace qufs::cli
