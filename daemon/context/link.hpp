// SPDX-License-Identifier: GPL-2.0-only
// Bandwidth and latency of whatever holds the lower, an NFS server or a disk, from the kernel's
// counts of the traffic that there has been. Nothing is sent.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

namespace qufs::context {

// Running totals.
struct Traffic {
    uint64_t calls = 0;  // for NFS, only those that carry no file data
    uint64_t call_ms = 0;
    uint64_t bytes = 0;
    uint64_t transfer_ms = 0;
};

// `root` is put before /proc and /sys. Empty if the device keeps no counts.
[[nodiscard]] std::optional<Traffic> read_traffic(const std::string& root, dev_t device);

// Each estimate stands until there has been enough new traffic for another.
class LinkMeter {
  public:
    void update(const Traffic& totals);

    [[nodiscard]] std::optional<double> bandwidth() const { return bandwidth_; }  // bytes a second
    [[nodiscard]] std::optional<double> latency_ms() const { return latency_ms_; }

  private:
    Traffic counted_;
    std::optional<double> bandwidth_;
    std::optional<double> latency_ms_;
};

}  // namespace qufs::context
