// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <mutex>
#include <string_view>
#include <utility>

namespace qufs {

enum class Severity { error, warning, info };

// Hands each message to a sink as one printable line of bounded length. Put names and other
// users' text through quote() as well, so that a reader can see where they end.
//
// Thread-safe; the sink is called by one thread at a time.
class Logger {
  public:
    using Sink = std::function<void(Severity, std::string_view line)>;

    static constexpr size_t kMessageMax = 8192;

    explicit Logger(Sink sink) : sink_(std::move(sink)) {}

    void error(std::string_view message) { write(Severity::error, message); }
    void warning(std::string_view message) { write(Severity::warning, message); }
    void info(std::string_view message) { write(Severity::info, message); }
    void write(Severity severity, std::string_view message);

  private:
    std::mutex mutex_;
    Sink sink_;
};

}  // namespace qufs
