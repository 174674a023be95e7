// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <chrono>
#include <string>

#include "context/link.hpp"
#include "context/remote.hpp"
#include "policy/context.hpp"

namespace qufs::context {

// Reads the real machine, all but its location. What cannot be read is left unknown.
class Sensors {
  public:
    // The descriptor is borrowed. `root` is put before /proc and /sys.
    // With a server, nothing here waits for it.
    Sensors(int lower, std::string root, Remote* remote = nullptr);

    [[nodiscard]] policy::Machine read();

  private:
    struct CpuTimes {
        uint64_t busy = 0;
        uint64_t total = 0;
        std::chrono::steady_clock::time_point when;
    };

    [[nodiscard]] std::optional<double> read_cpu_load();

    int lower_;
    std::string root_;
    Remote* remote_;
    dev_t device_;
    policy::Machine constant_;
    std::optional<CpuTimes> cpu_times_;
    std::optional<double> cpu_load_;
    LinkMeter link_;
};

}  // namespace qufs::context
