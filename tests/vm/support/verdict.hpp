// SPDX-License-Identifier: GPL-2.0-only
// The fixtures' link to Catch2.
#pragma once

#include <functional>
#include <string>

namespace qufs::test {

// How many assertions this process has seen.
struct Tally {
    unsigned long passed = 0;
    unsigned long failed = 0;
};

Tally tally();

// Each counts as one assertion, and neither ends the test.
void record_success();
void record_failure(const std::string& message);

// For destructors: an exception from the step fails the test and goes no further.
void tear_down(const std::function<void()>& step) noexcept;

}  // namespace qufs::test
