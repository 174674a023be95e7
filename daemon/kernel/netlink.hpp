// SPDX-License-Identifier: GPL-2.0-only
// The client of the module's generic netlink family. Each call names its mount by a descriptor of
// a directory in it.
#pragma once

#include <qufs/netlink.h>

#include <cstdint>
#include <string>
#include <string_view>

namespace qufs::kernel {

struct MountStatus {
    std::string source;
    std::string lower_type;
    std::string options;
    qufs_daemon_state daemon_state = QUFS_DAEMON_ABSENT;
    uint32_t daemon_pid = 0;
    uint32_t rules = 0;
    uint64_t upcalls = 0;
    uint64_t upcall_failures = 0;
    uint64_t cached_answers = 0;
};

[[nodiscard]] MountStatus query_status(int directory);

// Hands a command to the mount's daemon and returns its output. Throws ENOTCONN if there is no
// daemon, and ETIMEDOUT if it does not respond.
[[nodiscard]] std::string relay(int directory, std::string_view command);

}  // namespace qufs::kernel
