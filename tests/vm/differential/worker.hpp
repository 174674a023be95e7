// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "operations.hpp"
#include "tester.hpp"

namespace qufs::differential {

// One thread's share of a round.
class Worker {
  public:
    Worker(const Trees& trees, const Plan& plan, std::uint64_t seed, Tools& tools);

    // Changes the calling thread's identity. Returns the first difference, or nothing.
    std::string run(std::uint64_t operations, Counts& counts);

  private:
    struct Step {
        const Operation* operation = nullptr;
        uid_t user = 0;
        bool in_lower = false;
        Trace actual;
    };

    void become(uid_t user);
    const Operation& draw();
    void apply(const Step& step, Side& side, Trace& trace);
    bool agrees(Step& step);
    [[nodiscard]] std::string describe_call(std::uint64_t index) const;
    [[nodiscard]] std::string describe(std::uint64_t last) const;

    const Plan& plan_;
    Tools& tools_;
    Random random_;
    Random arguments_{0};
    Side subject_;
    Side lower_;
    Side twin_;
    uid_t user_ = 0;
    Trace expected_;
    std::array<Step, 24> recent_;
};

}  // namespace qufs::differential
