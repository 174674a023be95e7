// SPDX-License-Identifier: GPL-2.0-only
#include "service/heartbeat.hpp"

#include <algorithm>

namespace qufs::service {
namespace {

thread_local bool has_work = false;

}  // namespace

bool Heartbeat::is_working() {
    return has_work;
}

Heartbeat::Work::Work(Heartbeat& heartbeat, Clock::duration extra) : heartbeat_(heartbeat) {
    const std::scoped_lock lock(heartbeat_.mutex_);
    const Clock::time_point now = Clock::now();
    has_work = true;
    span_ = heartbeat_.spans_.insert(
        heartbeat_.spans_.end(), {now + heartbeat_.period_, now + heartbeat_.patience_ + extra});
    if (heartbeat_.asleep_) {
        heartbeat_.asleep_ = false;
        heartbeat_.wake_.notify_one();
    }
}

Heartbeat::Work::~Work() {
    const std::scoped_lock lock(heartbeat_.mutex_);
    heartbeat_.spans_.erase(span_);
    has_work = false;
}

Heartbeat::Heartbeat(std::function<void()> beat, Clock::duration period, Clock::duration patience)
    : beat_(std::move(beat)),
      period_(period),
      patience_(patience),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Heartbeat::run(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    while (!stop.stop_requested()) {
        const Clock::time_point now = Clock::now();
        // Young requests do not count, or a stream of them would keep a hung one waiting.
        if (std::ranges::any_of(
                spans_, [&](const Span& span) { return now >= span.from && now < span.until; })) {
            lock.unlock();
            beat_();
            lock.lock();
        }
        asleep_ = spans_.empty();
        wake_.wait(lock, stop, [this] { return !asleep_; });
        wake_.wait_for(lock, stop, period_, [] { return false; });
    }
}

}  // namespace qufs::service
