// SPDX-License-Identifier: GPL-2.0-only
// The NFS server that holds the lower: how fast it is, and whether it answers at all.
//
// The kernel's counts of traffic say nothing once a slow link has stopped being used, so the speed
// comes from timing the daemon's own reads. When a policy needs it and there have been none, a
// piece of the file in question is read. Nothing else is ever sent for the purpose.
#pragma once

#include <sys/statvfs.h>

#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>

namespace qufs::context {

// Thread-safe.
class Remote {
  public:
    struct Link {
        std::optional<double> bandwidth;  // bytes a second
        std::optional<double> latency_ms;
        bool is_stale = true;
    };

    explicit Remote(int lower);

    // These two never wait for the server.
    [[nodiscard]] Link link() const;
    [[nodiscard]] std::optional<struct statvfs> last_space();

    // Empty if the server does not answer in that time.
    [[nodiscard]] std::optional<struct statvfs> space(std::chrono::milliseconds patience);

    // Does nothing if the figures are fresh. The file may be O_PATH.
    void probe(int file);
    // As append_range(), in pieces small enough to leave the link to others in between.
    void download(int from, uint64_t offset, uint64_t size, int to,
                  const std::function<void()>& heartbeat);

  private:
    using Clock = std::chrono::steady_clock;
    struct Pulse;

    void record(uint64_t bytes, Clock::duration spent, double weight);

    std::shared_ptr<Pulse> pulse_;  // shared with a thread that may never return
    std::mutex probing_;
    mutable std::mutex mutex_;
    Link link_;
    Clock::time_point fresh_until_;
};

}  // namespace qufs::context
