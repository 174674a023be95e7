// SPDX-License-Identifier: GPL-2.0-only
#include "io/time.hpp"

#include <catch2/catch.hpp>
#include <cstdlib>
#include <random>

#include "io/error.hpp"

namespace qufs::test {
namespace {

constexpr int64_t kSecond = kNanosecondsPerSecond;
constexpr int64_t kNow = 1797845400 * kSecond;  // Monday 2026-12-21 09:30 UTC, 10:30 in Berlin

struct Zone {
    explicit Zone(const char* rule = "CET-1CEST,M3.5.0,M10.5.0/3") { ::setenv("TZ", rule, 1); }
    ~Zone() { ::unsetenv("TZ"); }
};

using Cases = std::vector<std::pair<std::string, std::string>>;

TEST_CASE("times are read as people type them") {
    const Zone zone;
    const Cases cases{
        {"now", "2026-12-21 10:30:00.000"},
        {"today", "2026-12-21 00:00:00.000"},
        {"2026-12-20", "2026-12-20 00:00:00.000"},
        {"2026/1/2 3:04", "2026-01-02 03:04:00.000"},
        {"2026-12-21T09:30", "2026-12-21 09:30:00.000"},
        {"2026-12-21T09", "2026-12-21 09:00:00.000"},
        {"2026-12-21_09:30:15", "2026-12-21 09:30:15.000"},
        {"2026-12-21T09:30:15.25Z", "2026-12-21 10:30:15.250"},
        {"2026-12-21T09:30:15,123456789+00:00", "2026-12-21 10:30:15.124"},
        {"2026-12-21 01:00:00.000000000 -0330", "2026-12-21 05:30:00.000"},
        {"2026-07-01 12:00 UTC+2", "2026-07-01 12:00:00.000"},
        {"20261221T083015Z", "2026-12-21 09:30:15.000"},
        {"20261221083015", "2026-12-21 08:30:15.000"},
        {"2026-12-19 24:00", "2026-12-20 00:00:00.000"},
        {"@1797845400.5", "2026-12-21 10:30:00.500"},
        {"1797845400", "2026-12-21 10:30:00.000"},
        {"1797845400250", "2026-12-21 10:30:00.250"},
        {"@1797845400250000000", "2026-12-21 10:30:00.250"},
        {"Dec\u00a020, 2026, 1:05\u202fPM", "2026-12-20 13:05:00.000"},
        {"2026\u201112\u201120 09:00 \u221201:00", "2026-12-20 11:00:00.000"},
        {"2026-12-20_14-05-30", "2026-12-20 14:05:30.000"},
        {"2026-12-20T09-10-05Z", "2026-12-20 10:10:05.000"},
        {"20.12.2026 14.05", "2026-12-20 14:05:00.000"},
        {"yesterday 2.30pm", "2026-12-20 14:30:00.000"},
        {"now-10m", "2026-12-21 10:20:00.000"},
        {"1,5 hours ago", "2026-12-21 09:00:00.000"},
        {"25/11/2026", "2026-11-25 00:00:00.000"},
        {"11/25/2026 1:05 PM", "2026-11-25 13:05:00.000"},
        {"4.4.2026", "2026-04-04 00:00:00.000"},
        {"Dec 25", "2025-12-25 00:00:00.000"},
        {"29 feb", "2024-02-29 00:00:00.000"},
        {"December 1st, 2026 at 12am", "2026-12-01 00:00:00.000"},
        {"3rd of May 2025", "2025-05-03 00:00:00.000"},
        {"Mon Dec 21 09:00:00 CET 2026", "2026-12-21 09:00:00.000"},
        {"Mon Dec 21 09:00:00 AM UTC 2026", "2026-12-21 10:00:00.000"},
        {"Mon Dec 21 09:00:00 2026 +0200", "2026-12-21 08:00:00.000"},
        {"Mon, 21 Dec 2026 09:00:00 GMT", "2026-12-21 10:00:00.000"},
        {"2026-10-25 02:30 CEST", "2026-10-25 02:30:00.000+02:00"},
        {"2026-10-25 02:30+01:00", "2026-10-25 02:30:00.000+01:00"},
        {"9:15", "2026-12-21 09:15:00.000"},
        {"midnight", "2026-12-21 00:00:00.000"},
        {"yesterday", "2026-12-20 10:30:00.000"},
        {" Yesterday  14:00\n", "2026-12-20 14:00:00.000"},
        {"yesterday-14:00", "2026-12-20 14:00:00.000"},
        {"2pm yesterday", "2026-12-20 14:00:00.000"},
        {"friday noon", "2026-12-18 12:00:00.000"},
        {"last monday", "2026-12-14 00:00:00.000"},
        {"10 minutes ago", "2026-12-21 10:20:00.000"},
        {"10-minutes-ago", "2026-12-21 10:20:00.000"},
        {"10.minutes.ago", "2026-12-21 10:20:00.000"},
        {"-10m", "2026-12-21 10:20:00.000"},
        {"1h30m ago", "2026-12-21 09:00:00.000"},
        {"1.5 hours ago", "2026-12-21 09:00:00.000"},
        {"half an hour ago", "2026-12-21 10:00:00.000"},
        {"a day and two hours ago", "2026-12-20 08:30:00.000"},
        {"3 days ago at 8am", "2026-12-18 08:00:00.000"},
        {"last week", "2026-12-14 10:30:00.000"},
        {"1 year 1 month ago", "2025-11-21 10:30:00.000"},
    };
    for (const auto& [text, meaning] : cases) {
        CAPTURE(text);
        CHECK(format_time(parse_time(text, kNow)) == meaning);
    }
    CHECK(parse_time("2026-12-21T09:30:00.000000007Z", 0) == kNow + 7);
    CHECK(parse_time(std::to_string(kNow + 7), 0) == kNow + 7);
    CHECK(format_time(parse_time("a month ago", parse_time("2026-03-31 12:00Z", 0))) ==
          "2026-02-28 13:00:00.000");
}

TEST_CASE("a text that means no time, or several, says why") {
    const Zone zone;
    const Cases cases{
        {"03/04/2026",
         "ambiguous: the month could be first or second; write 2026-03-04 or 2026-04"},
        {"3/4", "ambiguous: the month could be"},
        {"13/04/26", "ambiguous: the year could be"},
        {"2026-10-25 02:30", "twice; add +02:00 for the first or +01:00 for the second"},
        {"2026-03-29 02:30", "skipped"},
        {"2026-12-21 09:00 CST", "zones share names"},
        {"monday", "today or a week ago"},
        {"14:00", "still to come"},
        {"yesterday midnight", "00:00 or 24:00"},
        {"yesterday 14h", "write a time of day as"},
        {"2026-12-20T09-10", "minutes or an offset"},
        {"today 9h", "write a time of day as"},
        {"2 days ago 14h", "write a time of day as"},
        {"1,000 seconds ago", "thousands or a fraction"},
        {"3M ago", "minutes or months"},
        {"Tue Dec 21 2026", "another day of the week"},
        {"2026-12-21 yesterday", "more than one"},
        {"9:00 10:00", "more than one"},
        {"2026-02-29", "no such date"},
        {"2026-13-01", "no such date"},
        {"25:00", "no such time of day"},
        {"13pm", "from 1 to 12"},
        {"2026-12-21T09:00-30", "no such offset"},
        {"9999-01-01", "the year must"},
        {"999 years ago", "over 100 years"},
        {"@99999999999999999999", "too large"},
        {"", "not a time"},
        {"ago", "not a time"},
        {"5", "cannot read \"5\""},
        {"tea\x1b time", R"(cannot read "tea\x1b time")"},
        {std::string(200, '1'), "at most 128"},
    };
    for (const auto& [text, why] : cases) {
        CAPTURE(text);
        CHECK_THROWS_WITH(parse_time(text, kNow), Catch::Contains(why));
    }
}

TEST_CASE("a day whose midnight was skipped starts when it does") {
    const Zone zone("CST5CDT,M3.2.0/0,M11.1.0/1");
    CHECK(format_time(parse_time("2026-03-08", kNow)) == "2026-03-08 01:00:00.000");
}

TEST_CASE("a printed time reads back as at most a millisecond later") {
    const Zone zone;
    const int64_t start = parse_time("2026-10-24", kNow);
    for (int64_t time_ns = start; time_ns < kNow - 55 * 86400 * kSecond; time_ns += 999999999937) {
        const int64_t error_ns = parse_time(format_time(time_ns), kNow) - time_ns;
        REQUIRE((error_ns >= 0 && error_ns < 1'000'000));
    }
}

TEST_CASE("any jumble of the words of times is a time or an EINVAL") {
    const Zone zone;
    const std::vector<std::string> pieces{
        "2026", "12",  "0",    "9223372035", "99",   "-",  "/",   ":",   ".",         " ",
        "T",    "Z",   "+",    "@",          "pm",   "w",  "y",   "ago", "yesterday", "feb",
        "mon",  "cet", "last", "half",       "\xff", "00", "1.9", "s",   "20261221"};
    std::mt19937 random(1);
    int times = 0;
    for (int round = 0; round < 20000; ++round) {
        std::string text;
        for (size_t count = 1 + random() % 6; count > 0; --count) {
            text += pieces[random() % pieces.size()];
        }
        try {
            times += format_time(parse_time(text, kNow)).empty() ? 0 : 1;
        } catch (const Error& error) {
            if (error.code() != EINVAL) {
                FAIL(text);
            }
        }
    }
    CHECK(times > 100);
}

}  // namespace
}  // namespace qufs::test
