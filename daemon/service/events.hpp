// SPDX-License-Identifier: GPL-2.0-only
// The daemon's latest events. The module's multicast only says that there are new ones, and each
// listener then fetches those that it may see:
//
//   "events"  {"stream", "after"} -> {"stream", "after", "missed", "more", "events"}
//
// A reply's "stream" and "after" go in the next request. Any other stream, such as 0 or that of an
// earlier daemon, gives all that is kept. docs/operating.md has the members of an event.
#pragma once

#include <chrono>
#include <deque>
#include <mutex>
#include <optional>

#include "history/model/reports.hpp"
#include "io/json.hpp"
#include "io/log.hpp"

namespace qufs::service {

// Thread-safe.
class Events {
  public:
    explicit Events(std::function<void()> announce);

    // Whether anyone has fetched the news. Changes to files are added only then.
    [[nodiscard]] bool is_watched() const;
    void add(const history::Change& change);
    void add(Severity severity, std::string_view message);

    // Given a user, only the changes that that user made.
    [[nodiscard]] Json fetch(int64_t stream, int64_t after, std::optional<uint32_t> user);

  private:
    using Clock = std::chrono::steady_clock;

    struct Kept {
        Json event;
        std::optional<uint32_t> author;
        size_t bytes = 0;
    };

    void keep(Json event, std::optional<uint32_t> author);

    std::function<void()> announce_;
    const int64_t stream_;
    mutable std::mutex mutex_;
    std::deque<Kept> kept_;
    size_t bytes_ = 0;
    int64_t dropped_ = 0;  // events are numbered from 1
    bool has_been_fetched_ = false;
    std::optional<Clock::time_point> unfetched_since_;
    Clock::time_point announced_at_;
};

}  // namespace qufs::service
