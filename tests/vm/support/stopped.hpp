// SPDX-License-Identifier: GPL-2.0-only
// Holding a process still.
#pragma once

#include <sys/types.h>

#include "support/files.hpp"

namespace qufs::test {

// The letter that ps shows for a process or a thread, by its folder in /proc. X if it is gone.
[[nodiscard]] char state_of(const Path& task);

// Keeps every thread of a process stopped for the life of the object.
class Stopped {
  public:
    explicit Stopped(pid_t pid);
    Stopped(const Stopped&) = delete;
    Stopped& operator=(const Stopped&) = delete;
    ~Stopped();

  private:
    pid_t pid_;
};

}  // namespace qufs::test
