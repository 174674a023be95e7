// SPDX-License-Identifier: GPL-2.0-only
// The paths that have changed, oldest first, each once. Not thread-safe.
#pragma once

#include <chrono>
#include <deque>
#include <optional>
#include <string>
#include <unordered_set>

namespace qufs::sectors {

class Notes {
  public:
    using Clock = std::chrono::steady_clock;

    // False if there is no room; then all are dropped, since only a scan will do.
    [[nodiscard]] bool add(const std::string& path) {
        if (paths_.contains(path)) {
            return true;
        }
        bytes_ += cost_of(path);
        if (bytes_ > kBytesMax) {
            *this = {};
            return false;
        }
        queue_.push_back({Clock::now(), &*paths_.insert(path).first});
        return true;
    }

    [[nodiscard]] std::optional<Clock::time_point> oldest() const {
        return queue_.empty() ? std::nullopt : std::optional(queue_.front().time);
    }

    [[nodiscard]] std::string take_oldest() {
        std::string path = *queue_.front().path;
        queue_.pop_front();
        paths_.erase(path);
        bytes_ -= cost_of(path);
        return path;
    }

  private:
    static constexpr size_t kBytesMax = size_t{8} << 20;

    struct Note {
        Clock::time_point time;
        const std::string* path;
    };

    static size_t cost_of(const std::string& path) { return path.size() + 96; }

    std::unordered_set<std::string> paths_;
    std::deque<Note> queue_;
    size_t bytes_ = 0;
};

}  // namespace qufs::sectors
