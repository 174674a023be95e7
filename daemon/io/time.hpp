// SPDX-License-Identifier: GPL-2.0-only
// Times as people type and read them. A time is in nanoseconds since 1970, and the local zone is
// that of this process. docs/commands.md lists the forms. Thread-safe.
#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>
#include <string>
#include <string_view>

namespace qufs {

inline constexpr int64_t kNanosecondsPerSecond = 1'000'000'000;

// Wraps for times outside the years 1678 to 2262, which no ctime is.
[[nodiscard]] constexpr int64_t nanoseconds_of(timespec time) {
    return static_cast<int64_t>(static_cast<uint64_t>(time.tv_sec) * kNanosecondsPerSecond +
                                static_cast<uint64_t>(time.tv_nsec));
}

// Of a time since 1970.
[[nodiscard]] constexpr timespec timespec_of(int64_t time_ns) {
    return {time_ns / kNanosecondsPerSecond, time_ns % kNanosecondsPerSecond};
}

[[nodiscard]] int64_t current_time_ns();
// Of the calling thread.
[[nodiscard]] std::chrono::nanoseconds cpu_time();

// "2026-12-21T09:30", "Dec 21 9:30pm", "10 minutes ago", "yesterday 14:00", "@1797845400". Hyphens,
// dots or underscores may stand for spaces between words. A date alone is the start of that day,
// and "yesterday" alone is 24 hours ago. The result may be in the future.
//
// Throws EINVAL, quoting the text and saying why, if it means no time or more than one.
[[nodiscard]] int64_t parse_time(std::string_view text, int64_t now_ns);

// "2026-12-21 09:30:05.124", in local time, with the offset if that time occurs twice. It is
// rounded up, so that what happened at a time has happened by the parse of this.
[[nodiscard]] std::string format_time(int64_t time_ns);

}  // namespace qufs
