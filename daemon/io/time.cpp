// SPDX-License-Identifier: GPL-2.0-only
// A "wall" time is a clock's reading, counted in seconds as if it were UTC.
#include "io/time.hpp"

#include <fmt/core.h>
#include <strings.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <vector>

#include "io/error.hpp"
#include "io/time_phrase.hpp"

namespace qufs {
namespace {

using Date = std::chrono::year_month_day;
using Day = std::chrono::sys_days;

constexpr int64_t kSecond = kNanosecondsPerSecond;
constexpr int64_t kDaySeconds = 86400;

int64_t floor_divide(int64_t value, int64_t divisor) {
    return value / divisor - (value % divisor < 0 ? 1 : 0);
}

tm local(time_t instant) {
    tm fields{};
    if (::localtime_r(&instant, &fields) == nullptr) {
        throw_errno("cannot convert to local time");
    }
    return fields;
}

std::string format_offset(long seconds) {
    const long minutes = std::abs(seconds) / 60;
    return fmt::format("{}{:02}:{:02}", seconds < 0 ? '-' : '+', minutes / 60, minutes % 60);
}

// When local clocks read this, earliest first: never, once or twice.
std::vector<int64_t> instants_of(int64_t wall) {
    std::vector<int64_t> instants;
    for (const int64_t near : {wall - kDaySeconds, wall + kDaySeconds}) {
        const int64_t instant = wall - local(near).tm_gmtoff;
        if (instant + local(instant).tm_gmtoff == wall &&
            std::ranges::count(instants, instant) == 0) {
            instants.push_back(instant);
        }
    }
    return instants;
}

Day written_day(std::string_view text, const TimePhrase& phrase, int month, Day today) {
    const auto in_year = [&](int year) { return std::chrono::year(year) / month / phrase.day; };
    int year = phrase.year.value_or(static_cast<int>(Date(today).year()));
    if (year < 1900 || year > 2200) {
        throw_bad_time(text, "the year must be from 1900 to 2200");
    }
    // Leap days can be eight years apart.
    for (int tries = phrase.year ? 0 : 8;
         tries > 0 && (!in_year(year).ok() || Day(in_year(year)) > today); --tries) {
        --year;
    }
    if (!in_year(year).ok()) {
        throw_bad_time(text, "there is no such date");
    }
    const Day day = in_year(year);
    if (phrase.weekday && std::chrono::weekday(day) != std::chrono::weekday(*phrase.weekday)) {
        throw_ambiguous_time(text, "that date is on another day of the week");
    }
    return day;
}

Day day_of(std::string_view text, const TimePhrase& phrase, Day today) {
    if (phrase.month) {
        return written_day(text, phrase, *phrase.month, today);
    }
    if (phrase.weekday) {
        const auto since = std::chrono::weekday(today) - std::chrono::weekday(*phrase.weekday);
        if (since.count() == 0 && !phrase.last) {
            throw_ambiguous_time(
                text, R"(it could be today or a week ago; say "today", or put "last" before it)");
        }
        return today - (since.count() == 0 ? std::chrono::days(7) : since);
    }
    const Date date = Date(today) - std::chrono::months(phrase.months_ago);
    const Day day = date.ok() ? Day(date) : Day(date.year() / date.month() / std::chrono::last);
    return day - std::chrono::days(phrase.days_ago);
}

int64_t instant_of(std::string_view text, const TimePhrase& phrase, int64_t wall) {
    if (phrase.offset_seconds) {
        return wall - *phrase.offset_seconds;
    }
    std::vector<int64_t> instants = instants_of(wall);
    if (!phrase.clock_ns) {
        // The start of a day, whose midnight may have been skipped or repeated.
        return instants.empty() ? wall - local(wall - kDaySeconds).tm_gmtoff : instants.front();
    }
    if (instants.empty()) {
        throw_bad_time(text, "the clocks went forward and skipped it");
    }
    std::erase_if(instants, [&](int64_t instant) {
        return !phrase.zone_name.empty() &&
               ::strcasecmp(local(instant).tm_zone, phrase.zone_name.c_str()) != 0;
    });
    if (instants.empty()) {
        throw_ambiguous_time(text,
                             "that is not the local zone's name, and zones share names; give an "
                             "offset, such as +01:00");
    }
    if (instants.size() > 1) {
        throw_ambiguous_time(
            text,
            fmt::format("the clocks went back, so it occurred twice; add {} for the first "
                        "or {} for the second",
                        format_offset(wall - instants[0]), format_offset(wall - instants[1])));
    }
    return instants.front();
}

}  // namespace

std::chrono::nanoseconds cpu_time() {
    timespec time{};
    ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return std::chrono::nanoseconds(nanoseconds_of(time));
}

int64_t current_time_ns() {
    return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

int64_t parse_time(std::string_view text, int64_t now_ns) {
    const TimePhrase phrase = read_time_phrase(text);
    if (phrase.epoch_ns) {
        return *phrase.epoch_ns;
    }
    ::tzset();
    const int64_t now = floor_divide(now_ns, kSecond);
    const int64_t wall_now = now + phrase.offset_seconds.value_or(local(now).tm_gmtoff);
    const Day today{std::chrono::days(floor_divide(wall_now, kDaySeconds))};
    const Day day = day_of(text, phrase, today);
    if (phrase.relative && !phrase.today && !phrase.clock_ns) {
        return now_ns - (today - day).count() * kDaySeconds * kSecond - phrase.ago_ns;
    }
    if (phrase.midnight && day != today) {
        throw_ambiguous_time(text, "midnight could start that day or end it; say 00:00 or 24:00");
    }
    const int64_t clock_ns = phrase.clock_ns.value_or(0);
    const int64_t wall = day.time_since_epoch().count() * kDaySeconds + clock_ns / kSecond;
    const int64_t time_ns = instant_of(text, phrase, wall) * kSecond + clock_ns % kSecond;
    if (!phrase.month && !phrase.weekday && !phrase.relative && time_ns > now_ns) {
        throw_ambiguous_time(text, R"(today that is still to come; add "yesterday" or a date)");
    }
    return time_ns - phrase.ago_ns;
}

std::string format_time(int64_t time_ns) {
    constexpr int64_t kMillisecond = 1'000'000;
    ::tzset();
    const int64_t time_ms = time_ns / kMillisecond + (time_ns % kMillisecond > 0 ? 1 : 0);
    const int64_t instant = floor_divide(time_ms, 1000);
    const tm fields = local(instant);
    const bool twice = instants_of(instant + fields.tm_gmtoff).size() > 1;
    return fmt::format("{:04}-{:02}-{:02} {:02}:{:02}:{:02}.{:03}{}", fields.tm_year + 1900,
                       fields.tm_mon + 1, fields.tm_mday, fields.tm_hour, fields.tm_min,
                       fields.tm_sec, time_ms - instant * 1000,
                       twice ? format_offset(fields.tm_gmtoff) : "");
}

}  // namespace qufs
