// SPDX-License-Identifier: GPL-2.0-only
// What the long commands share: a progress bar, a clean stop, and --background.
#pragma once

#include <atomic>
#include <csignal>
#include <optional>
#include <thread>

#include "cli/base/command.hpp"

namespace qufs::cli {

// Draws on standard error, if that is a terminal, once the work has taken a noticeable time.
class Progress {
  public:
    explicit Progress(std::string label);

    void add(uint64_t files, uint64_t bytes);
    void set(uint64_t bytes, uint64_t total_bytes);  // a total of 0 is unknown

  private:
    void draw(const std::stop_token& stop);
    [[nodiscard]] std::string line(int64_t frame) const;

    std::string label_;
    std::atomic<uint64_t> files_ = 0;
    std::atomic<uint64_t> bytes_ = 0;
    std::atomic<uint64_t> total_bytes_ = 0;
    std::jthread painter_;
};

// Holds back the signals that would end the process, until it is destroyed. Make it before any
// thread.
class Interruptions {
  public:
    Interruptions();
    Interruptions(const Interruptions&) = delete;
    Interruptions& operator=(const Interruptions&) = delete;
    ~Interruptions();

    [[nodiscard]] bool pending() const;
    // Likewise, and that signal no longer ends the process.
    [[nodiscard]] bool take() const;

  private:
    sigset_t held_{};
    sigset_t before_{};
};

// With --background, forks: the parent gets the command's result, and the child gets nothing and
// carries on, with its output in a file. Call it once the arguments are checked, with no threads.
[[nodiscard]] std::optional<Json> detach_if_asked(const Invocation& invocation);
[[nodiscard]] std::string render_detached(const Json& result);

[[nodiscard]] std::string temporary_directory();

}  // namespace qufs::cli
