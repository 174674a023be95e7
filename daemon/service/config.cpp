// SPDX-License-Identifier: GPL-2.0-only
#include "service/config.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "context/quantity.hpp"
#include "integrity/protection.hpp"
#include "io/error.hpp"
#include "io/text.hpp"
#include "io/time_phrase.hpp"

namespace qufs::service {
namespace {

constexpr const char* kCacheSize = "cache-size";
constexpr const char* kHookDeadline = "hook-deadline";
constexpr const char* kGeneratorDeadline = "generator-deadline";
constexpr const char* kPrograms = "generator-programs";
constexpr const char* kKeepAll = "history-keep-all";
constexpr const char* kBudget = "history-budget";
constexpr const char* kLargeFile = "history-large-file";
constexpr const char* kSpoolLimit = "history-spool-limit";
constexpr const char* kInterval = "history-interval";
constexpr const char* kVersions = "history-versions";
constexpr const char* kReclaim = "reclaim";
constexpr const char* kStoreParity = "history-parity";
constexpr const char* kScrubInterval = "scrub-interval";
constexpr const char* kAlertProgram = "alert-program";
constexpr std::string_view kFailurePrefix = "on-failure.";
constexpr std::string_view kSchedulePrefix = "snapshots.";
constexpr size_t kSchedulesMax = 16;
constexpr const char* kAutomatic = "auto";
constexpr std::string_view kPlacePrefix = "location.";
constexpr size_t kPlacesMax = 256;

std::chrono::milliseconds parse_deadline(const std::string& key, const std::string& value) {
    constexpr context::Range kRange{100, 3'600'000, false, "milliseconds, from 100 to 3600000"};
    return std::chrono::milliseconds(
        static_cast<int64_t>(context::parse_quantity(key, value, kRange)));
}

// A length of time is spelled as it is before "ago". Empty if it is not one, or is in months.
std::optional<std::chrono::nanoseconds> read_duration(const std::string& text) {
    try {
        const TimePhrase phrase = read_time_phrase(text + " ago");
        if (phrase.relative && !phrase.clock_ns && phrase.months_ago == 0 &&
            trim(text).find_first_of("0123456789") == 0) {
            return std::chrono::days(phrase.days_ago) + std::chrono::nanoseconds(phrase.ago_ns);
        }
        return std::nullopt;
    } catch (const Error&) {
        return std::nullopt;
    }
}

std::chrono::seconds parse_duration(const std::string& key, const std::string& value,
                                    uint32_t days_max) {
    const auto duration = read_duration(value).value_or(std::chrono::nanoseconds());
    if (duration < std::chrono::seconds(1) || duration > std::chrono::days(days_max)) {
        throw Error(EINVAL,
                    fmt::format("bad {} {}; valid: a number and s, m, h, d or w, from 1s to {}d",
                                key, quote(value), days_max));
    }
    return std::chrono::round<std::chrono::seconds>(duration);
}

// Space is never counted in bits, so "20gb" means what "20GB" does.
uint64_t parse_size(const std::string& key, std::string value, const context::Range& range) {
    if (value.ends_with('b')) {
        value.back() = 'B';
    }
    return static_cast<uint64_t>(context::parse_quantity(key, value, range));
}

// 0 for "auto". A slip such as 10 for 10G must not cost the whole history.
uint64_t parse_space(const std::string& key, const std::string& value) {
    constexpr context::Range kRange{1 << 20, 1e18, true,
                                    "auto, or a size from 1M, such as 500M or 20G"};
    return value == kAutomatic ? 0 : parse_size(key, value, kRange);
}

bool parse_choice(const std::string& key, const std::string& value, const char* yes,
                  const char* no) {
    if (value != yes && value != no) {
        throw_unknown(key, value, {yes, no});
    }
    return value == yes;
}

Schedule parse_schedule(const std::string& key, const std::string& value) {
    constexpr uint32_t kDaysMax = 366;
    const std::string name = key.substr(kSchedulePrefix.size());
    const auto length = read_duration(name).value_or(std::chrono::nanoseconds());
    auto period = named_period(name);
    if (!period && length >= std::chrono::seconds(1) && length <= std::chrono::days(kDaysMax) &&
        std::ranges::all_of(name, [](unsigned char letter) { return std::isalnum(letter) != 0; })) {
        period = std::chrono::round<std::chrono::seconds>(length);
    }
    if (!period) {
        throw_unknown("schedule", name,
                      {"hourly", "nightly", "weekly", "monthly", "a length such as 15m"});
    }
    const auto count = parse_number<size_t>(trim(value));
    if (!count || *count < 1 || *count > 1000) {
        throw Error(EINVAL, fmt::format("bad {} {}; valid: how many to keep, from 1 to 1000", key,
                                        quote(value)));
    }
    return {name, *period, *count};
}

// False if the key is not one of history's.
bool parse_history(const std::string& key, const std::string& value, HistoryConfig& config) {
    constexpr context::Range kLargeRange{1 << 20, 1e18, true, "a size from 1M, such as 64M or 2G"};
    constexpr uint32_t kKeepDaysMax = 36'500;
    constexpr uint32_t kIntervalDaysMax = 30;
    if (key == kKeepAll) {
        config.engine.keep_all = value == "forever" ? std::chrono::days(kKeepDaysMax)
                                                    : parse_duration(key, value, kKeepDaysMax);
    } else if (key == kBudget) {
        config.engine.budget_bytes = parse_space(key, value);
    } else if (key == kLargeFile) {
        config.engine.borrow_bytes = parse_size(key, value, kLargeRange);
    } else if (key == kSpoolLimit) {
        config.spool_limit_bytes = parse_space(key, value);
    } else if (key == kInterval) {
        config.interval = parse_duration(key, value, kIntervalDaysMax);
    } else if (key == kVersions) {
        config.keeps_versions = parse_choice(key, value, "on", "off");
    } else if (key == kReclaim) {
        config.engine.batches = parse_choice(key, value, "batched", "inline");
    } else if (key.starts_with(kSchedulePrefix)) {
        config.schedules.push_back(parse_schedule(key, value));
    } else {
        return false;
    }
    return true;
}

void parse_failure_row(const std::string& name, const std::string& value, iron::Table& table) {
    std::vector<std::string> names;
    for (size_t row = 0; row < table.size(); ++row) {
        std::string& known = names.emplace_back(name_of(static_cast<BlockClass>(row)));
        std::ranges::replace(known, ' ', '-');
        if (known != name) {
            continue;
        }
        if (static_cast<BlockClass>(row) == BlockClass::file_data) {
            integrity::Protection().set("on-failure", value);
        }
        table.at(row) = iron::parse_response(value);
        return;
    }
    throw_unknown("class of block", name, names);
}

// False if the key is not one of integrity's.
bool parse_integrity(const std::string& key, const std::string& value, IntegrityConfig& config) {
    constexpr uint32_t kScrubDaysMax = 366;
    if (key == kStoreParity) {
        if (value != kAutomatic && value != "on" && value != "off") {
            throw_unknown(key, value, {kAutomatic, "on", "off"});
        }
        config.has_store_parity = value == kAutomatic ? std::nullopt : std::optional(value == "on");
    } else if (key == kScrubInterval) {
        config.scrub_interval =
            value == "off" ? std::chrono::seconds() : parse_duration(key, value, kScrubDaysMax);
    } else if (key == kAlertProgram) {
        if (value != "none" && (!value.starts_with('/') || value.find('\0') != std::string::npos)) {
            throw Error(EINVAL, fmt::format("bad {} {}; valid: none, or an absolute path", key,
                                            quote(value)));
        }
        config.alert_program = value == "none" ? "" : value;
    } else if (key.starts_with(kFailurePrefix)) {
        parse_failure_row(key.substr(kFailurePrefix.size()), value, config.table);
    } else {
        return false;
    }
    return true;
}

}  // namespace

state::Entries default_config() {
    const policy::Options defaults;
    return {{kCacheSize, fmt::format("{}M", defaults.cache_limit_bytes >> 20U)},
            {kHookDeadline, std::to_string(defaults.hook_deadline.count())},
            {kGeneratorDeadline, std::to_string(defaults.generator_deadline.count())},
            {kPrograms, std::to_string(defaults.programs)},
            {kKeepAll, fmt::format("{}h", history::Settings{}.keep_all / std::chrono::hours(1))},
            {kBudget, kAutomatic},
            {kLargeFile, fmt::format("{}M", history::Settings{}.borrow_bytes >> 20U)},
            {kSpoolLimit, kAutomatic},
            {kInterval, "5m"},
            {kVersions, "on"},
            {kReclaim, "batched"},
            {kStoreParity, kAutomatic},
            {kScrubInterval, "off"},
            {kAlertProgram, "none"}};
}

Config parse_config(const state::Entries& entries) {
    state::Entries all = entries;
    all.merge(default_config());
    Config config;
    for (const auto& [key, value] : all) {
        if (key == kCacheSize) {
            config.limits.cache_bytes = parse_size(key, value, context::kBytes);
        } else if (key == kHookDeadline) {
            config.limits.hook_deadline = parse_deadline(key, value);
        } else if (key == kGeneratorDeadline) {
            config.limits.generator_deadline = parse_deadline(key, value);
        } else if (key == kPrograms) {
            config.limits.programs = static_cast<unsigned>(
                context::parse_quantity(key, value, {1, 64, false, "a number from 1 to 64"}));
        } else if (key.starts_with(kPlacePrefix)) {
            config.places.push_back(context::parse_place(key.substr(kPlacePrefix.size()), value));
        } else if (!parse_history(key, value, config.history) &&
                   !parse_integrity(key, value, config.integrity)) {
            throw_unknown("setting", key,
                          {kCacheSize, kHookDeadline, kGeneratorDeadline, kPrograms, kKeepAll,
                           kBudget, kLargeFile, kSpoolLimit, kInterval, kVersions, kReclaim,
                           kStoreParity, kScrubInterval, kAlertProgram, "on-failure.CLASS",
                           "snapshots.PERIOD", "location.NAME"});
        }
    }
    if (config.places.size() > kPlacesMax) {
        throw Error(ENOSPC, fmt::format("a mount may have {} locations", kPlacesMax));
    }
    if (config.history.schedules.size() > kSchedulesMax) {
        throw Error(ENOSPC, fmt::format("a mount may have {} schedules", kSchedulesMax));
    }
    return config;
}

}  // namespace qufs::service
