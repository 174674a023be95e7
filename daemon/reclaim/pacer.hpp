// SPDX-License-Identifier: GPL-2.0-only
// Decides when to take the next step of freeing. It is told what was seen while nothing was being
// freed, and reads no clock.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

namespace qufs::reclaim {

enum class Pace {
    idle,       // steps follow each other
    gathering,  // files are still being removed, and a larger batch is cheaper
    busy,       // steps take a small part of the time
    urgent,     // space is short
};

class Pacer {
  public:
    using Clock = std::chrono::steady_clock;

    struct Sight {
        bool has_io = false;
        bool is_growing = false;  // the backlog
        bool is_short = false;
    };

    // Of a step.
    struct Cost {
        Clock::duration cpu{};
        Clock::duration io{};
    };

    void observe(Clock::time_point now, const Sight& sight);
    [[nodiscard]] Pace pace() const { return pace_; }
    [[nodiscard]] bool may_step(Clock::time_point now) const;
    void stepped(Clock::time_point now, const Cost& cost);
    // Until the next observation.
    [[nodiscard]] Clock::duration pause() const;

  private:
    Pace pace_ = Pace::idle;
    Clock::time_point active_at_{};
    Clock::time_point grew_at_{};
    Clock::time_point growing_since_{};
    Clock::time_point rested_at_{};
};

}  // namespace qufs::reclaim
