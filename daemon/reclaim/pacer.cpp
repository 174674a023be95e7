// SPDX-License-Identifier: GPL-2.0-only
#include "reclaim/pacer.hpp"

#include <algorithm>
#include <utility>

namespace qufs::reclaim {
namespace {

using namespace std::chrono_literals;

constexpr auto kQuiet = 500ms;
// Linux starts to write dirty pages back after 30 seconds, those of a removed file too.
constexpr auto kGatheringMax = 20s;
// So that a step delays fewer than one in a hundred of a busy program's calls.
constexpr int kRestPerIo = 50;
constexpr int kRestPerCpu = 12;
constexpr auto kRestMax = 30s;

}  // namespace

void Pacer::observe(Clock::time_point now, const Sight& sight) {
    if (sight.has_io) {
        active_at_ = now;
    }
    if (sight.is_growing && now - std::exchange(grew_at_, now) > 4 * kQuiet) {
        growing_since_ = now;
    }
    const bool is_growing = now - grew_at_ < kQuiet;
    if (sight.is_short) {
        pace_ = Pace::urgent;
    } else if (is_growing && now - growing_since_ < kGatheringMax) {
        pace_ = Pace::gathering;
    } else {
        pace_ = now - active_at_ < kQuiet ? Pace::busy : Pace::idle;
    }
}

bool Pacer::may_step(Clock::time_point now) const {
    return pace_ == Pace::busy ? now >= rested_at_ : pace_ != Pace::gathering;
}

void Pacer::stepped(Clock::time_point now, const Cost& cost) {
    rested_at_ =
        now + std::min<Clock::duration>(kRestPerIo * cost.io + kRestPerCpu * cost.cpu, kRestMax);
}

Pacer::Clock::duration Pacer::pause() const {
    return pace_ == Pace::urgent ? 0ms : pace_ == Pace::idle ? 20ms : 100ms;
}

}  // namespace qufs::reclaim
