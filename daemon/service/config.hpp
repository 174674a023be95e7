// SPDX-License-Identifier: GPL-2.0-only
// A mount's settings, as `qufs config` shows and changes them.
#pragma once

#include <chrono>

#include "context/location.hpp"
#include "history/history.hpp"
#include "iron/handler.hpp"
#include "policy/engine.hpp"
#include "service/schedule.hpp"
#include "state/dictionary.hpp"

namespace qufs::service {

struct HistoryConfig {
    history::Settings engine;
    uint64_t spool_limit_bytes = 0;        // 0 for one that suits the lower
    std::chrono::milliseconds interval{};  // between the versions of a file that stays open
    bool keeps_versions = true;            // or only what snapshots need
    std::vector<Schedule> schedules;
};

struct IntegrityConfig {
    iron::Table table{};
    std::optional<bool> has_store_parity;   // or else whenever any file is protected
    std::chrono::seconds scrub_interval{};  // 0 for no schedule
    std::string alert_program;
};

struct Config {
    policy::Limits limits;
    std::vector<context::Place> places;
    HistoryConfig history;
    IntegrityConfig integrity;
};

[[nodiscard]] state::Entries default_config();

// Throws EINVAL for an unknown key or a bad value, and says what is valid.
[[nodiscard]] Config parse_config(const state::Entries& entries);

}  // namespace qufs::service
