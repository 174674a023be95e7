// SPDX-License-Identifier: GPL-2.0-only
// The debug kernel takes some ten times as long over a system call, so long loops are cut short.
#pragma once

#include <unistd.h>

namespace qufs::test {

inline bool is_debug_kernel() {
    return ::access("/sys/kernel/debug/kmemleak", F_OK) == 0;
}

// A loop makes one in so many of its turns.
inline unsigned loop_stride() {
    return is_debug_kernel() ? 5 : 1;
}

}  // namespace qufs::test
