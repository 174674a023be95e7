// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <chrono>
#include <functional>

#include "support/process.hpp"

namespace qufs::bench {

inline constexpr double sectors_per_block = 8;

struct Sectors {
    long read = 0;
    long written = 0;

    bool operator==(const Sectors&) const = default;
};

// One run of blktrace, of which some spans of time are counted.
class Trace {
  public:
    explicit Trace(const test::Path& device);

    void span(const std::function<void()>& work);
    // The totals of each span. They must agree with the disk's counters, or events were lost.
    std::vector<Sectors> finish();

  private:
    using Clock = std::chrono::steady_clock;  // the one that stamps the events

    struct Span {
        Clock::time_point begin;
        Clock::time_point end;
        Sectors counted;
        Sectors traced{};
    };

    void add_events(std::string_view records);
    [[nodiscard]] std::pair<Clock::time_point, Sectors> mark() const;
    [[nodiscard]] Sectors disk_counters() const;

    test::Path name_;
    test::Path directory_ = test::scratch_directory();
    test::Process tracer_;
    std::vector<Span> spans_;
};

}  // namespace qufs::bench
