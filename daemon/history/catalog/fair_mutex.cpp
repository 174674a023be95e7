// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/fair_mutex.hpp"

namespace qufs::history {

void FairMutex::lock() {
    std::unique_lock guard(mutex_);
    const uint64_t ticket = next_++;
    turn_.wait(guard, [&] { return serving_ == ticket; });
}

void FairMutex::unlock() {
    const std::lock_guard guard(mutex_);
    ++serving_;
    turn_.notify_all();
}

}  // namespace qufs::history
