// SPDX-License-Identifier: GPL-2.0-only
// What a call costs this process.
#pragma once

#include <ctime>
#include <functional>

namespace qufs::bench {

using Call = std::function<void()>;

[[nodiscard]] double nanoseconds_of(clockid_t clock, const Call& call);
[[nodiscard]] double cpu_microseconds_of(const Call& call);

// The most that the whole process has had resident during the call.
[[nodiscard]] double peak_mebibytes_of(const Call& call);

}  // namespace qufs::bench
