// SPDX-License-Identifier: GPL-2.0-only
// The client of the module's generic netlink family. Each call names its mount by a descriptor of
// a directory in it.
#pragma once

#include <qufs/netlink.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

struct nl_sock;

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
    uint32_t device = 0;
};

struct MountStats {
    std::vector<qufs_latency> latencies;
    uint64_t spooled_bytes = 0;
    uint64_t spool_backlog_bytes = 0;
    uint64_t spool_losses = 0;
    uint64_t held_files = 0;
    uint64_t held_bytes = 0;
};

[[nodiscard]] MountStatus query_status(int directory);
[[nodiscard]] MountStats query_stats(int directory);

// Hands a command to the mount's daemon and returns its output. Throws ENOTCONN if there is no
// daemon, and ETIMEDOUT if it does not respond.
[[nodiscard]] std::string relay(int directory, std::string_view command);

using Socket = std::unique_ptr<nl_sock, void (*)(nl_sock*)>;

// Hears the events of one mount, from its construction on. It does not keep the mount busy.
class Listener {
  public:
    // As in MountStatus.
    explicit Listener(uint32_t device);

    // Waits for one, which is empty if it was another mount's. Lost ones count as QUFS_EVENT_NEWS.
    [[nodiscard]] std::optional<qufs_event> next();

  private:
    Socket socket_;
    uint32_t device_;
};

}  // namespace qufs::kernel
