// SPDX-License-Identifier: GPL-2.0-only
// Runs generate and merge hooks, and the programs that they ask for, a bounded number at a time.
#pragma once

#include <sys/stat.h>

#include <condition_variable>

#include "policy/cache.hpp"
#include "policy/engine.hpp"
#include "policy/recipe.hpp"

namespace qufs::policy {

// Admits a number of threads. Those in the background leave a place for one that is waited for.
class Lane {
  public:
    class Turn {
      public:
        // Throws Error(EAGAIN) rather than keep a prefetch waiting.
        Turn(Lane& lane, Purpose purpose, const std::function<void()>& heartbeat);
        Turn(const Turn&) = delete;
        Turn& operator=(const Turn&) = delete;
        ~Turn();

      private:
        Lane& lane_;
    };

    explicit Lane(unsigned width) : width_(width) {}
    void set_width(unsigned width);

  private:
    std::mutex mutex_;
    std::condition_variable changed_;
    unsigned width_;
    unsigned taken_ = 0;
};

// Thread-safe. Its calls throw as Plugin::call does.
class Runner {
  public:
    Runner(const Options& options, const Cache& cache);

    // The input is open for reading, and holds the bytes of a file of this status.
    [[nodiscard]] Output generate(const Recipe& recipe, int input, const struct stat& origin);
    [[nodiscard]] Output merge(const Recipe& recipe, int input, int generated, int edited);

    // An empty file without a name: in memory, unless it may grow large and a directory will do.
    [[nodiscard]] Fd scratch(bool large) const;

    void set_limits(const Limits& limits);
    [[nodiscard]] std::uint64_t generations() const { return generations_; }

  private:
    [[nodiscard]] std::chrono::milliseconds deadline_for(const Recipe& recipe,
                                                         std::uint64_t size) const;
    [[nodiscard]] Reply call(const Recipe& recipe, Request request,
                             std::span<const int> descriptors, const struct stat& origin);
    [[nodiscard]] std::string run_program(const Recipe& recipe, const Reply& reply, int input,
                                          int output);

    const Options& options_;
    const Cache& cache_;
    std::atomic<std::chrono::milliseconds> deadline_;
    std::atomic<std::uint64_t> generations_{0};
    // Apart, so that transcoding never holds up a redaction.
    Lane hooks_;
    Lane programs_;
};

}  // namespace qufs::policy
