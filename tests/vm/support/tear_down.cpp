// SPDX-License-Identifier: GPL-2.0-only
// Apart from verdict.cpp, which a program with no test runner replaces.
#include <exception>

#include "support/verdict.hpp"

namespace qufs::test {

void tear_down(const std::function<void()>& step) noexcept {
    try {
        step();
    } catch (const std::exception& error) {
        record_failure(error.what());
    }
}

}  // namespace qufs::test
