// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>

namespace qufs::history {

// Serves waiters in order, so that ingest, which takes it again at once, cannot starve a query.
class FairMutex {
  public:
    void lock();
    void unlock();

  private:
    std::mutex mutex_;
    std::condition_variable turn_;
    uint64_t next_ = 0;
    uint64_t serving_ = 0;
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
