// SPDX-License-Identifier: GPL-2.0-only
// The first half of parse_time(): what a text says, before the calendar and the zone are consulted.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace qufs {

struct TimePhrase {
    std::optional<int64_t> epoch_ns;  // then there is nothing else

    std::optional<int> year;
    std::optional<int> month;  // from 1; comes with a day
    int day = 0;
    std::optional<int> weekday;  // 0 is Sunday
    bool last = false;           // "last Monday"

    std::optional<int64_t> clock_ns;  // since midnight
    bool midnight = false;            // by that word
    std::optional<int> offset_seconds;
    std::string zone_name;  // other than UTC; in lower case

    bool relative = false;  // there is one of these, if only of 0
    bool today = false;
    int64_t months_ago = 0;
    int64_t days_ago = 0;
    int64_t ago_ns = 0;
};

// These throw EINVAL.
[[nodiscard]] TimePhrase read_time_phrase(std::string_view text);
[[noreturn]] void throw_bad_time(std::string_view text, std::string_view why);
[[noreturn]] void throw_ambiguous_time(std::string_view text, std::string_view why);

}  // namespace qufs
