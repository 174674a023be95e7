// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <mutex>
#include <shared_mutex>

namespace qufs::store {

// A std::shared_mutex at which new readers queue behind a waiting writer, who could otherwise wait
// for as long as their reads overlap.
class FairSharedMutex {
  public:
    void lock() {
        const std::lock_guard turn(turnstile_);
        mutex_.lock();
    }
    void unlock() { mutex_.unlock(); }

    void lock_shared() {
        const std::lock_guard turn(turnstile_);
        mutex_.lock_shared();
    }
    void unlock_shared() { mutex_.unlock_shared(); }

  private:
    std::mutex turnstile_;
    std::shared_mutex mutex_;
};

}  // namespace qufs::store
