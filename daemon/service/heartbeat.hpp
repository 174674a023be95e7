// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>
#include <thread>

namespace qufs::service {

// Tells the module that the daemon is alive while a request waits for a busy disk or a slow server.
// It gives up on a request after a while, so that a hung lower does not hang its callers for good.
// Thread-safe.
class Heartbeat {
  public:
    using Clock = std::chrono::steady_clock;

    // When a request needs beats.
    struct Span {
        Clock::time_point from;
        Clock::time_point until;
    };

    // Marks a request as in progress, for as long as it lives.
    class Work {
      public:
        // `extra` is added to the heartbeat's patience.
        explicit Work(Heartbeat& heartbeat, Clock::duration extra = {});
        Work(const Work&) = delete;
        Work& operator=(const Work&) = delete;
        ~Work();

      private:
        Heartbeat& heartbeat_;
        std::list<Span>::iterator span_;
    };

    // Whether this thread has such a request, and is not working in the background.
    [[nodiscard]] static bool is_working();

    // `beat` must not throw.
    Heartbeat(std::function<void()> beat, Clock::duration period, Clock::duration patience);

  private:
    void run(const std::stop_token& stop);

    std::function<void()> beat_;
    Clock::duration period_;
    Clock::duration patience_;
    std::mutex mutex_;
    std::condition_variable_any wake_;
    std::list<Span> spans_;
    bool asleep_ = false;
    std::jthread thread_;
};

}  // namespace qufs::service
