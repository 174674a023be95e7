// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/fair_mutex.hpp"

#include <cstdio>
#include <cstdlib>

namespace qufs::history {

void FairMutex::lock() {
    std::unique_lock guard(mutex_);
    const uint64_t ticket = next_++;
    turn_.wait(guard, [&] { return serving_ == ticket; });
    holder_.store(std::this_thread::get_id(), std::memory_order_relaxed);
}

void FairMutex::unlock() {
    assert_held();
    holder_.store({}, std::memory_order_relaxed);
    const std::lock_guard guard(mutex_);
    ++serving_;
    turn_.notify_all();
}

void FairMutex::assert_held() const {
    if (holder_.load(std::memory_order_relaxed) != std::this_thread::get_id()) {
        std::fputs("internal error: the catalog is used without its lock\n", stderr);
        std::abort();
    }
}

}  // namespace qufs::history
