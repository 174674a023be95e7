// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <catch2/catch.hpp>

#include <functional>

namespace qufs::test {

struct Scenario {
    // Runs before each attempt, with no fault armed.
    std::function<void()> prepare = [] {};
    // Throws if an operation reports an error, and asserts that whatever succeeded is right.
    std::function<void()> attempt;
    // Runs after each attempt, with no fault armed, and must not throw.
    std::function<void()> recover = [] {};
};

// For an attempt: CHECK by itself would catch an operation's error and count it as a failure.
template <typename Actual, typename Expected>
void check_equal(const Actual& actual, const Expected& expected) {
    CHECK(actual == expected);
}

// Repeats the scenario, failing its first allocation, then its second, and so on until there is
// none left to fail; once for the slab allocator and once for the page allocator. An allocation
// counts if the module is on the stack, in whichever process, so the daemon's calls are covered.
// An attempt may fail only if a fault was injected, and only with an errno that means a shortage.
void sweep(const Scenario& scenario);

}  // namespace qufs::test
