// SPDX-License-Identifier: GPL-2.0-only
#include "service/config.hpp"

#include <fmt/core.h>

#include "context/quantity.hpp"
#include "io/error.hpp"
#include "io/text.hpp"
#include "policy/engine.hpp"

namespace qufs::service {
namespace {

constexpr const char* kCacheSize = "cache-size";
constexpr const char* kHookDeadline = "hook-deadline";
constexpr const char* kGeneratorDeadline = "generator-deadline";
constexpr std::string_view kPlacePrefix = "location.";
constexpr size_t kPlacesMax = 256;

std::chrono::milliseconds parse_deadline(const std::string& key, const std::string& value) {
    constexpr context::Range kRange{100, 3'600'000, false, "milliseconds, from 100 to 3600000"};
    return std::chrono::milliseconds(
        static_cast<int64_t>(context::parse_quantity(key, value, kRange)));
}

}  // namespace

state::Entries default_config() {
    const policy::Options defaults;
    return {{kCacheSize, fmt::format("{}M", defaults.cache_limit_bytes >> 20U)},
            {kHookDeadline, std::to_string(defaults.hook_deadline.count())},
            {kGeneratorDeadline, std::to_string(defaults.generator_deadline.count())}};
}

Config parse_config(const state::Entries& entries) {
    state::Entries all = entries;
    all.merge(default_config());
    Config config;
    for (const auto& [key, value] : all) {
        if (key == kCacheSize) {
            config.cache_bytes =
                static_cast<uint64_t>(context::parse_quantity(key, value, context::kBytes));
        } else if (key == kHookDeadline) {
            config.hook_deadline = parse_deadline(key, value);
        } else if (key == kGeneratorDeadline) {
            config.generator_deadline = parse_deadline(key, value);
        } else if (key.starts_with(kPlacePrefix)) {
            config.places.push_back(context::parse_place(key.substr(kPlacePrefix.size()), value));
        } else {
            throw_unknown("setting", key,
                          {kCacheSize, kHookDeadline, kGeneratorDeadline, "location.NAME"});
        }
    }
    if (config.places.size() > kPlacesMax) {
        throw Error(ENOSPC, fmt::format("a mount may have {} locations", kPlacesMax));
    }
    return config;
}

}  // namespace qufs::service
