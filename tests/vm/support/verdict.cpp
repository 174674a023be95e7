// SPDX-License-Identifier: GPL-2.0-only
#include "support/verdict.hpp"

#define CATCH_CONFIG_EXTERNAL_INTERFACES
#include <catch2/catch.hpp>

namespace qufs::test {
namespace {

// Catch2 creates the listener and gives no way to reach it.
Tally seen;

class TallyListener : public Catch::TestEventListenerBase {
  public:
    using TestEventListenerBase::TestEventListenerBase;

    bool assertionEnded(const Catch::AssertionStats& stats) override {
        ++(stats.assertionResult.isOk() ? seen.passed : seen.failed);
        return true;
    }
};

CATCH_REGISTER_LISTENER(TallyListener)

}  // namespace

Tally tally() {
    return seen;
}

void record_success() {
    SUCCEED();
}

void record_failure(const std::string& message) {
    FAIL_CHECK(message);
}

}  // namespace qufs::test
