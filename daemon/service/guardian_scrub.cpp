// SPDX-License-Identifier: GPL-2.0-only
// A scrub goes through the live files and then the store, a little at each turn.
#include <algorithm>

#include "io/time.hpp"
#include "service/old_copies.hpp"
#include "service/protector.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

constexpr auto kTurnTime = 500ms;

Json thing_of(const history::StoredVersion& version) {
    return Json::object({{"path", version.path},
                         {"live", false},
                         {"offset", Json()},
                         {"time_ns", version.time_ns ? Json(*version.time_ns) : Json()},
                         {"snapshots", version.snapshots}});
}

}  // namespace

void Guardian::start_scrub() {
    record_.change_scrub([this](ScrubProgress& scrub) {
        if (scrub.state != "running" && scrub.state != "stopped") {
            scrub = {.started_ns = current_time_ns(), .finished_ns = scrub.finished_ns};
            handler_->forget_reports();
        }
        scrub.state = "running";
    });
    record_.save();
    wake();
}

void Guardian::stop_scrub() {
    record_.change_scrub([](ScrubProgress& scrub) {
        scrub.state = scrub.state == "running" ? "stopped" : scrub.state;
    });
    record_.save();
}

void Guardian::wait_for_scrub() {
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, 1s, [this] { return !record_.is_scrubbing(); });
}

void Guardian::pace_scrub(uint64_t bytes) {
    record_.change_scrub([&](ScrubProgress& scrub) { scrub.bytes += static_cast<int64_t>(bytes); });
    throttle_.yield();
    if (!record_.is_scrubbing()) {
        throw Error(ECANCELED, "the scrub was stopped");
    }
}

void Guardian::scrub_file(Protector& protector) {
    if (!scrubber_) {
        scrubber_.emplace(protector.seals, protector.mender, record_.scrub().cursor);
    }
    const auto visited = scrubber_->step([this](uint64_t bytes) { pace_scrub(bytes); });
    if (!visited) {
        record_.change_scrub([](ScrubProgress& scrub) { scrub.region = 0; });
        scrubber_.reset();
        return;
    }
    const std::vector<uint64_t>& bad = visited->checked.bad;
    const auto hurt = bad.empty() || !keeper_.is_open()
                          ? std::vector<history::StoredVersion>()
                          : hurt_with(keeper_.history(), visited->path, bad);
    record_.change_scrub([&](ScrubProgress& scrub) {
        scrub.cursor = scrubber_->cursor();
        if (visited->is_second_look) {
            scrub.reread_bytes += static_cast<int64_t>(visited->checked.bytes);
        } else if (visited->checked.is_sealed) {
            ++scrub.files;
        }
        scrub.bad_blocks += std::ssize(bad);
        if (!bad.empty()) {
            scrub.add_damaged(Json::object({{"path", visited->path},
                                            {"live", true},
                                            {"offset", std::ranges::min(bad)},
                                            {"time_ns", Json()},
                                            {"snapshots", Json::array()}}));
        }
        for (const history::StoredVersion& version : hurt) {
            scrub.add_damaged(thing_of(version));
        }
    });
}

// The step runs on history's thread, and may outlast the wait for it.
void Guardian::scrub_region(int64_t region) {
    const auto report =
        std::make_shared<history::Scrubbed>(history::Scrubbed{.done = true, .hurt = {}});
    if (keeper_.is_open()) {
        if (!store_steps_) {
            store_steps_ = std::make_shared<history::Steps<history::Scrubbed>>(
                keeper_.history().scrub(static_cast<uint32_t>(region)));
        }
        const uint64_t ticket = keeper_.start([report, steps = store_steps_] {
            *report = (*steps)();
            return Json::object();
        });
        while (!keeper_.poll(ticket, kTurnTime)) {
            rest({});
        }
    }
    for (const history::StoredVersion& version : report->hurt) {
        log_.error("a version of " + quote(version.path) + " is damaged in the store");
    }
    if (report->bad_objects > 0) {
        handler_->report({BlockClass::small_data, "the store", 0, iron::Symptom::mismatch,
                          iron::Outcome::propagated});
    }
    record_.change_scrub([&](ScrubProgress& scrub) {
        scrub.region = report->next_region;
        scrub.bad_blocks += static_cast<int64_t>(report->bad_objects);
        for (const history::StoredVersion& version : report->hurt) {
            scrub.add_damaged(thing_of(version));
        }
        if (report->done) {
            scrub.state = "finished";
            scrub.finished_ns = current_time_ns();
        }
    });
    if (!report->done) {
        pace_scrub(report->bytes);
    }
}

bool Guardian::scrub() {
    std::unique_lock lock(mutex_);
    const std::chrono::nanoseconds interval = config_.scrub_interval;
    lock.unlock();
    if (const ScrubProgress last = interval > 0s ? record_.scrub() : ScrubProgress();
        interval > 0s && last.state != "running" && last.state != "stopped" &&
        std::abs(current_time_ns() - std::max(last.started_ns, last.finished_ns)) >=
            interval.count()) {
        start_scrub();
    }
    if (!record_.is_scrubbing()) {
        return false;
    }
    try {
        Protector* const parts = protector();
        for (const auto end = Clock::now() + kTurnTime;
             record_.is_scrubbing() && Clock::now() < end;) {
            const int64_t region = record_.scrub_region();
            region < 0 && parts != nullptr ? scrub_file(*parts)
                                           : scrub_region(std::max<int64_t>(region, 0));
        }
    } catch (const Error& error) {
        if (error.code() != ECANCELED && error.code() != ESHUTDOWN) {
            log_.error(std::string("the scrub has failed: ") + error.what());
            record_.change_scrub([&](ScrubProgress& scrub) {
                scrub.state = "failed";
                scrub.message = error.what();
            });
        }
        scrubber_.reset();
        store_steps_.reset();
    }
    if (record_.is_scrubbing()) {
        return true;
    }
    scrubber_.reset();
    store_steps_.reset();
    record_.save();
    wake();
    return false;
}

}  // namespace qufs::service
