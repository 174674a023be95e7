// SPDX-License-Identifier: GPL-2.0-only
// Makes one thread's long reading yield to others' I/O. The disk's counters cannot tell whose a
// request is, so it stops for a moment now and then, and looks whether the disk does too.
#pragma once

#include <chrono>
#include <functional>

#include "reclaim/activity.hpp"

namespace qufs::integrity {

class Throttle {
  public:
    using Clock = std::chrono::steady_clock;

    // `rest` waits for at most that long, and throws if the work is to end.
    Throttle(int lower, std::function<void(Clock::duration)> rest)
        : activity_(lower), rest_(std::move(rest)) {}

    // After a rest of the caller's own.
    void restart() { since_ = Clock::now(); }
    // Between any two pieces of work.
    void yield();

  private:
    reclaim::Activity activity_;
    std::function<void(Clock::duration)> rest_;
    Clock::time_point since_ = Clock::now();
};

}  // namespace qufs::integrity
