// SPDX-License-Identifier: GPL-2.0-only
#include "trace.hpp"

#include <fmt/format.h>
#include <linux/blktrace_api.h>

#include <csignal>
#include <thread>

#include "calls.hpp"
#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::bench {
namespace {

constexpr long sector_size = 512;

}  // namespace

Trace::Trace(const test::Path& device)
    : name_(device.filename()),
      tracer_(
          {"blktrace", "-d", device, "-a", "issue", "-b", "4096", "-n", "8", "-D", directory_}) {
    if (!test::eventually([&] { return !std::filesystem::is_empty(directory_); })) {
        throw Error(ETIMEDOUT, "blktrace did not start");
    }
}

void Trace::span(const std::function<void()>& work) {
    const auto [begin, before] = mark();
    work();
    const auto [end, after] = mark();
    spans_.push_back({begin, end, {after.read - before.read, after.written - before.written}});
}

// A daemon may start a transfer at any time, so the counters are read on both sides of the clock.
std::pair<Trace::Clock::time_point, Sectors> Trace::mark() const {
    for (;;) {
        const Sectors counters = disk_counters();
        const Clock::time_point now = Clock::now();
        if (disk_counters() == counters) {
            return {now, counters};
        }
    }
}

std::vector<Sectors> Trace::finish() {
    checked(::kill(tracer_.pid(), SIGINT), "stop blktrace");
    expect("the status of", "blktrace", tracer_.wait().status, 0);
    for (const std::string& file : test::list_names(directory_)) {
        add_events(test::read_file(directory_ / file));
    }
    std::vector<Sectors> totals;
    for (const Span& span : spans_) {
        expect("sectors read in", fmt::format("the trace, of {} counted", span.counted.read),
               span.traced.read, span.counted.read);
        expect("sectors written in", "the trace", span.traced.written, span.counted.written);
        totals.push_back(span.traced);
    }
    return totals;
}

void Trace::add_events(std::string_view records) {
    blk_io_trace event{};
    for (size_t at = 0; at + sizeof event <= records.size(); at += sizeof event + event.pdu_len) {
        std::memcpy(&event, &records[at], sizeof event);
        const Clock::time_point time{std::chrono::nanoseconds(event.time)};
        const bool write = (event.action & BLK_TC_ACT(BLK_TC_WRITE)) != 0;
        for (Span& span : spans_) {
            if (span.begin <= time && time <= span.end) {
                (write ? span.traced.written : span.traced.read) += event.bytes / sector_size;
            }
        }
    }
}

// Once nothing is in flight: read-ahead can outlast the call that started it.
Sectors Trace::disk_counters() const {
    for (;; std::this_thread::sleep_for(std::chrono::milliseconds(10))) {
        const std::string text = test::read_file("/sys/block" / name_ / "stat");
        const std::vector<std::string_view> fields = split(text, " ");
        if (fields.at(8) == "0") {
            return {std::stol(std::string(fields[2])), std::stol(std::string(fields[6]))};
        }
    }
}

}  // namespace qufs::bench
