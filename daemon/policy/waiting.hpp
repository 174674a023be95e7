// SPDX-License-Identifier: GPL-2.0-only
// Waiting for a turn, while the module is told that the daemon is alive.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>

namespace qufs::policy {

// The heartbeat may be empty. It is called without the lock.
template <typename Predicate>
void wait_with_heartbeat(std::condition_variable& changed, std::unique_lock<std::mutex>& lock,
                         std::chrono::milliseconds period, const std::function<void()>& heartbeat,
                         Predicate is_free) {
    while (!changed.wait_for(lock, period, is_free)) {
        if (heartbeat) {
            lock.unlock();
            heartbeat();
            lock.lock();
        }
    }
}

}  // namespace qufs::policy
