// SPDX-License-Identifier: GPL-2.0-only
// Timing. Under `scripts/vm --icount` a nanosecond is an instruction, so one clock serves both.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "report.hpp"
#include "support/files.hpp"
#include "support/user.hpp"

namespace qufs::bench {

using Clock = std::chrono::steady_clock;
using test::Path;

struct Schedule {
    unsigned workers;  // processes that run the workload at once
    unsigned rounds;
    Clock::duration window;  // for which each repeatable operation is timed in a round
};

inline constexpr Schedule by_instructions{1, 3, std::chrono::milliseconds(24)};
inline constexpr Schedule by_wall_time{2, 7, std::chrono::milliseconds(200)};

// One process's run of a workload. An operation is called with its number, from 0, and throws
// unless its result is right.
//
// Timing starts after a lead-in. That warms the caches, and lets the frees that the kernel puts off
// until an RCU grace period reach their steady rate, so that they are charged.
class Trial {
  public:
    Trial(const Schedule& schedule, unsigned round, unsigned worker,
          std::atomic<unsigned>& arrivals)
        : schedule_(schedule), round_(round), worker_(worker), arrivals_(arrivals) {}

    [[nodiscard]] unsigned round() const { return round_; }
    [[nodiscard]] unsigned worker() const { return worker_; }
    [[nodiscard]] bool alone() const { return schedule_.workers == 1; }

    // For an operation that can be done any number of times. Returns how often it was.
    template <typename Operation>
    size_t repeat(const std::string& name, Operation operation) {
        size_t done = 0;
        const auto run_until = [&](Clock::time_point deadline) {
            while (Clock::now() < deadline) {
                // The batches grow, so that reading the clock costs next to nothing.
                for (const size_t end = done + 1 + done / 16; done < end; ++done) {
                    operation(done);
                }
            }
        };
        meet_other_workers();
        run_until(Clock::now() + schedule_.window / 2);
        const size_t lead_in = done;
        start();
        operation(done++);
        run_until(started_ + schedule_.window);
        stop(name, done - lead_in);
        return done;
    }

    // For one that is done once to each of so many things. The first quarter are the lead-in.
    template <typename Operation>
    void each(const std::string& name, size_t count, Operation operation) {
        const size_t lead_in = count / 4;
        meet_other_workers();
        for (size_t index = 0; index < lead_in; ++index) {
            operation(index);
        }
        start();
        for (size_t index = lead_in; index < count; ++index) {
            operation(index);
        }
        stop(name, count - lead_in);
    }

    void start();
    // Records the time since start(), shared among so many operations.
    void stop(const std::string& name, size_t operations);
    [[nodiscard]] const std::string& records() const { return records_; }

  private:
    void meet_other_workers();

    Schedule schedule_;
    unsigned round_;
    unsigned worker_;
    std::atomic<unsigned>& arrivals_;
    unsigned meetings_ = 0;
    Clock::time_point started_;
    std::string records_;
};

// The CPU time of the programs that have been run, in nanoseconds. Unlike the clock, it leaves out
// the wait for the host while a program is loaded.
[[nodiscard]] double children_time();

using Workload = std::function<void(Trial&)>;

// What a column of a table measures: a workload, run by a user in a working directory.
struct Subject {
    Path directory;
    Workload workload;
    test::User user = test::trusted_user;
    std::function<void()> prepare{};  // as root, before each round
};

// The subjects take turns, round by round. Gives a row for each name that they record, with a
// sample for each round and worker.
[[nodiscard]] std::vector<Row> measure(const Schedule& schedule,
                                       const std::vector<Subject>& subjects);

}  // namespace qufs::bench
