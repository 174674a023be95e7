// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/clock.hpp"

#include <algorithm>

namespace qufs::history {
namespace {

constexpr int64_t kJitterNs = 1'000'000'000;  // a smaller step back is absorbed
constexpr int64_t kLeapNs = 3600 * kJitterNs;
constexpr int64_t kTimeMax = kForever.value - (int64_t{1} << 58);  // leaves nine years

int64_t shifted(int64_t time_ns, int64_t offset_ns) {
    int64_t sum = 0;
    return __builtin_add_overflow(time_ns, offset_ns, &sum) ? kTimeMax : std::min(sum, kTimeMax);
}

int64_t offset_at(Catalog& catalog, Moment moment) {
    const std::vector<ClockRow>& runs = catalog.clocks();
    const auto next = std::ranges::upper_bound(runs, moment, {}, &ClockRow::since);
    return next == runs.begin() ? 0 : std::prev(next)->offset_ns;
}

}  // namespace

Moment advance(Catalog& catalog, int64_t time_ns) {
    HeadRow& head = catalog.head();
    time_ns = std::clamp<int64_t>(time_ns, 0, kTimeMax);
    const int64_t offset = offset_at(catalog, head.last);
    const int64_t step = shifted(time_ns, offset) - head.last.value;
    // Moments stay apart, so that each change has a moment before it.
    const int64_t next = head.last.value + 2;
    // A leap that makes up most of the offset is the correction of a clock that was behind.
    if (step < -kJitterNs || (offset > 0 && step > kLeapNs && step > offset / 2)) {
        const int64_t renewed = std::max<int64_t>(0, next - time_ns);
        head.last = {time_ns + renewed};
        catalog.put(ClockRow{{next}, renewed});
    } else {
        head.last = {std::max(next, shifted(time_ns, offset))};
    }
    if (head.first == kAlways) {
        head.first = head.last;
    }
    return head.last;
}

Moment present(Catalog& catalog, int64_t clock_ns) {
    const Moment last = catalog.head().last;
    return std::max(last, Moment{shifted(clock_ns, offset_at(catalog, last))});
}

Moment moment_of(Catalog& catalog, int64_t time_ns, int64_t clock_ns) {
    std::vector<ClockRow> runs(catalog.clocks().rbegin(), catalog.clocks().rend());
    runs.emplace_back();
    Moment end = present(catalog, clock_ns);
    std::optional<Moment> after_a_run;
    for (const ClockRow& run : runs) {
        const Moment moment{shifted(std::max<int64_t>(time_ns, 0), run.offset_ns)};
        if (moment >= run.since && moment <= end) {
            return moment;
        }
        if (moment > end && !after_a_run) {
            after_a_run = end;
        }
        end = before(run.since);
    }
    return after_a_run.value_or(kAlways);
}

int64_t time_of(Catalog& catalog, Moment moment) {
    return moment.value - offset_at(catalog, moment);
}

}  // namespace qufs::history
