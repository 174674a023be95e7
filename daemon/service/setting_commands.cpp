// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <algorithm>

#include "context/fields.hpp"
#include "io/text.hpp"
#include "service/commands.hpp"
#include "service/config.hpp"

namespace qufs::service {
namespace {

// A null value unsets the key, which must then be one of those known.
void change(const Call& call, state::Dictionary& dictionary, std::string_view kind,
            const std::vector<std::string>& known) {
    const std::string& key = call.arguments["key"].string();
    const Json& value = call.arguments["value"];
    if (value.is_null()) {
        if (std::ranges::count(known, key) == 0) {
            throw_unknown(kind, key, known);
        }
        dictionary.change(key, std::nullopt);
        call.parts.log.info(fmt::format("user {} unset {}", call.request.uid, quote(key)));
    } else {
        dictionary.change(key, value.string());
        call.parts.log.info(fmt::format("user {} set {} to {}", call.request.uid, quote(key),
                                        quote(value.string())));
    }
}

state::Entries full_config(const Call& call) {
    state::Entries entries = call.parts.config.entries();
    entries.merge(default_config());
    return entries;
}

}  // namespace

Json context_show(const Call& call) {
    const auto machine = call.parts.monitor.refresh();
    const state::Entries overrides = call.parts.overrides.entries();
    Json fields = Json::object();
    for (const std::string& key : context::keys()) {
        const std::optional<std::string> value = context::get(*machine, key);
        fields.set(key, Json::object({{"value", value ? Json(*value) : Json()},
                                      {"overridden", overrides.contains(key)}}));
    }
    return Json::object({{"context", fields}});
}

Json context_change(const Call& call) {
    change(call, call.parts.overrides, "context key", context::keys());
    return context_show(call);
}

Json config_show(const Call& call) {
    const state::Entries chosen = call.parts.config.entries();
    Json settings = Json::object();
    for (const auto& [key, value] : full_config(call)) {
        settings.set(key, Json::object({{"value", value}, {"default", !chosen.contains(key)}}));
    }
    return Json::object({{"config", settings}});
}

Json config_change(const Call& call) {
    std::vector<std::string> known;
    for (const auto& [key, value] : full_config(call)) {
        known.push_back(key);
    }
    change(call, call.parts.config, "setting", known);
    return config_show(call);
}

}  // namespace qufs::service
