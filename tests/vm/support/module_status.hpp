// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>

#include "support/files.hpp"

namespace qufs::test {

struct ModuleStatus {
    std::uint32_t daemon_state = 0;  // enum qufs_daemon_state
    pid_t daemon_pid = 0;
    std::uint64_t upcalls = 0;
    std::uint64_t cached_answers = 0;
};

// QUFS_CMD_STATUS, sent without the product's own client so that each checks the other.
ModuleStatus module_status(const Path& mountpoint);

}  // namespace qufs::test
