// SPDX-License-Identifier: GPL-2.0-only
// Telling whether a lower file has changed, which is what keeps answers from going stale.
//
// A change time has the granularity of the kernel's tick, so two changes in one tick look like one.
// It identifies a file's bytes only if they were read after the clock had passed it ("settled"),
// and while nobody had the file open for writing: write() stamps the file before it copies, and a
// shared mapping stamps it only at a page's first fault.
#pragma once

#include <qufs/upcall.h>
#include <sys/stat.h>

#include <string>

#include "io/owner.hpp"

namespace qufs::policy {

// Which file it is.
[[nodiscard]] std::string identity_of(const struct stat& status);

// Which file it is and in which state.
[[nodiscard]] std::string version_of(const struct stat& status);

// As the module computes it, wrapping after the year 2262.
[[nodiscard]] std::uint64_t ctime_ns_of(const struct stat& status);

// Whether any change from now on will give the file another change time.
[[nodiscard]] bool is_settled(const struct stat& status);

// Waits for that, but only for a few ticks.
[[nodiscard]] bool settle(const struct stat& status);

// The descriptor must be open read-only. False where the file system cannot tell.
[[nodiscard]] bool has_writers(int file);

// As a server has it now, rather than as this machine remembers it.
[[nodiscard]] struct stat fresh_stat_of(int file);

// A server's clock may be behind ours, so that its files seem settled too soon. This outlasts a
// tick.
void outwait_server_tick();

// Makes the answer lapse when the file leaves this state.
void watch(qufs_witness& witness, const struct stat& status);

}  // namespace qufs::policy
