// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>

namespace qufs::history {

// Serves waiters in order, so that ingest, which takes it again at once, cannot starve a query.
class FairMutex {
  public:
    void lock();
    void unlock();
    // Ends the process unless this thread holds it: a race in SQLite could damage the catalog.
    void assert_held() const;

  private:
    std::mutex mutex_;
    std::condition_variable turn_;
    uint64_t next_ = 0;
    uint64_t serving_ = 0;
    std::atomic<std::thread::id> holder_;
};

// Lets go of a mutex that this thread holds, for a scope.
class Unlocked {
  public:
    explicit Unlocked(FairMutex& mutex) : mutex_(mutex) { mutex_.unlock(); }
    Unlocked(const Unlocked&) = delete;
    Unlocked& operator=(const Unlocked&) = delete;
    ~Unlocked() { mutex_.lock(); }

  private:
    FairMutex& mutex_;
};

}  // namespace qufs::history
