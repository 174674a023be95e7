// SPDX-License-Identifier: GPL-2.0-only
// Work that other threads hand to history's writer, in steps. A step runs only when its caller has
// taken the last one's result, so a job stops when nobody waits for it, and holds one result at
// most.
#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <optional>

#include "io/error.hpp"
#include "io/json.hpp"

namespace qufs::service {

// Thread-safe.
class Jobs {
  public:
    using Clock = std::chrono::steady_clock;
    // Returns an object. The job goes on while that has "done": false.
    using Step = std::function<Json()>;

    // `wake` is to have run_ready() called soon. No lock is held meanwhile.
    explicit Jobs(std::function<void()> wake) : wake_(std::move(wake)) {}

    [[nodiscard]] uint64_t add(Step step);
    // The result of the job's next step, unless that takes longer. Throws what the step threw, and
    // ESTALE for a job that has ended or was forgotten.
    [[nodiscard]] std::optional<Json> poll(uint64_t ticket, Clock::duration patience);

    // One step of each job that is asked for.
    void run_ready();

  private:
    enum class State { resting, wanted, running, finished };

    struct Job {
        Step step;
        State state = State::resting;
        Json result{};
        std::optional<Error> error{};
        Clock::time_point polled_at = Clock::now();
    };

    std::function<void()> wake_;
    std::mutex running_;  // taken first
    std::mutex mutex_;
    std::condition_variable finished_;
    std::map<uint64_t, Job> jobs_;
    // A restarted daemon must not take an old ticket for a new job's.
    uint64_t last_ticket_ = static_cast<uint64_t>(Clock::now().time_since_epoch().count());
};

}  // namespace qufs::service
