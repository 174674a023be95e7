// SPDX-License-Identifier: GPL-2.0-only
// The engine's end of one worker process. Errors are worded to follow the policy's name.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy {

using Clock = std::chrono::steady_clock;

// How often a long wait calls Options::on_slow_work.
inline constexpr std::chrono::milliseconds kHeartbeat{500};

struct Deadline {
    std::chrono::milliseconds allowed;
    const std::function<void()>& heartbeat;  // may be empty
    Clock::time_point end = Clock::now() + allowed;

    // Throws the Error(ETIMEDOUT) that reports this deadline.
    [[noreturn]] void miss() const;
};

// For one thread at a time. After any exception it is fit only to be destroyed.
class Process {
  public:
    Process(const std::filesystem::path& program, std::vector<std::string> arguments, int library);
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;
    ~Process();  // kills it

    // False if the process had already ended.
    [[nodiscard]] bool send(std::string_view frame, std::span<const int> descriptors,
                            const Deadline& deadline);
    // Throws Error(ETIMEDOUT) at the deadline, and another Error if the process ends or babbles.
    [[nodiscard]] Reply receive(const Deadline& deadline);

    struct Ending {
        int status = 0;    // of its exit
        std::string text;  // the start of what it wrote to the channel
    };
    // Waits for it to exit. Throws as receive() does if it overruns or a signal ends it.
    [[nodiscard]] Ending finish(const Deadline& deadline);

    // Throws the Error that says how the process ended.
    [[noreturn]] void report_end();

  private:
    void wait_for(short events, const Deadline& deadline) const;
    void receive_until(std::string& bytes, std::size_t size, const Deadline& deadline);
    int reap() noexcept;
    [[noreturn]] static void report(int status);

    pid_t pid_ = -1;
    Fd channel_;
    Fd lifeline_;
};

}  // namespace qufs::policy
