// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <thread>

#include "io/fd.hpp"

namespace qufs::context {

// A thread that calls a function once a second, and at once when a file in /etc, an address or a
// route changes. The function must not throw.
class Watcher {
  public:
    explicit Watcher(std::function<void()> look);
    Watcher(const Watcher&) = delete;
    Watcher& operator=(const Watcher&) = delete;
    ~Watcher();

  private:
    void run();

    std::function<void()> look_;
    Fd stop_;
    Fd files_;
    Fd network_;
    std::thread thread_;
};

}  // namespace qufs::context
