// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>

#include "io/error.hpp"

namespace qufs::test {

// The code of the Error that the action throws, or 0.
[[nodiscard]] inline int error_of(const std::function<void()>& action) {
    try {
        action();
    } catch (const Error& error) {
        return error.code();
    }
    return 0;
}

}  // namespace qufs::test
