// SPDX-License-Identifier: GPL-2.0-only
// Batches of positioned reads and writes, through io_uring where the kernel allows it.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <span>

struct io_uring;

namespace qufs {

struct Transfer {
    int descriptor = -1;
    bool writes = false;
    uint64_t offset = 0;
    std::span<char> rest;  // what has not been moved yet
    int error = 0;
};

// Thread-safe: a batch that finds the ring busy uses plain system calls instead of waiting.
class DiskRing {
  public:
    explicit DiskRing(bool use_io_uring = true);

    // Runs each transfer until it is complete, fails, or reads the end of its file.
    void run(std::span<Transfer> batch);

  private:
    static constexpr unsigned kDepth = 64;

    // Tries each transfer once. The kernel holds no buffer afterwards.
    void submit(std::span<Transfer> batch);

    std::mutex mutex_;
    std::unique_ptr<io_uring, void (*)(io_uring*)> ring_;
};

}  // namespace qufs
