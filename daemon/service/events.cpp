// SPDX-License-Identifier: GPL-2.0-only
#include "service/events.hpp"

#include <algorithm>
#include <array>

#include "io/time.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;

constexpr size_t kKeptBytesMax = size_t{1} << 20;
constexpr size_t kReplyBytesMax = size_t{128} * 1024;
constexpr auto kListenerPatience = 1min;
constexpr auto kReminderInterval = 1s;  // an announcement can be lost

}  // namespace

Events::Events(std::function<void()> announce)
    : announce_(std::move(announce)), stream_(current_time_ns()) {}

bool Events::is_watched() const {
    const std::scoped_lock lock(mutex_);
    return has_been_fetched_ &&
           (!unfetched_since_ || Clock::now() < *unfetched_since_ + kListenerPatience);
}

void Events::add(const history::Change& change) {
    Json event = Json::object({{"time_ns", change.time_ns},
                               {"kind", std::string(change.kind)},
                               {"path", change.path},
                               {"author", change.author}});
    if (!change.from.empty()) {
        event.set("from", change.from);
    }
    keep(std::move(event), change.author);
}

void Events::add(Severity severity, std::string_view message) {
    constexpr std::array kKinds{"error", "warning", "info"};
    keep(Json::object({{"time_ns", current_time_ns()},
                       {"kind", kKinds.at(static_cast<size_t>(severity))},
                       {"message", std::string(message)}}),
         std::nullopt);
}

void Events::keep(Json event, std::optional<uint32_t> author) {
    const size_t bytes = event.compact().size();
    const auto now = Clock::now();
    std::unique_lock lock(mutex_);
    kept_.push_back({std::move(event), author, bytes});
    for (bytes_ += bytes; bytes_ > kKeptBytesMax; ++dropped_) {
        bytes_ -= kept_.front().bytes;
        kept_.pop_front();
    }
    if (unfetched_since_ && now < announced_at_ + kReminderInterval) {
        return;
    }
    unfetched_since_ = unfetched_since_.value_or(now);
    announced_at_ = now;
    lock.unlock();
    announce_();
}

Json Events::fetch(int64_t stream, int64_t after, std::optional<uint32_t> user) {
    const std::scoped_lock lock(mutex_);
    has_been_fetched_ = true;
    unfetched_since_.reset();
    const int64_t last = dropped_ + std::ssize(kept_);
    after = stream == stream_ ? std::clamp<int64_t>(after, 0, last) : dropped_;
    const int64_t missed = std::max<int64_t>(dropped_ - after, 0);
    after += missed;

    Json events = Json::array();
    for (size_t bytes = 0; after < last && bytes < kReplyBytesMax; ++after) {
        if (const Kept& kept = kept_.at(after - dropped_); !user || kept.author == user) {
            events.push(kept.event);
            bytes += kept.bytes;
        }
    }
    return Json::object({{"stream", stream_},
                         {"after", after},
                         {"missed", missed},
                         {"more", after < last},
                         {"events", events}});
}

}  // namespace qufs::service
