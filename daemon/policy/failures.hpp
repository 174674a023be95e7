// SPDX-License-Identifier: GPL-2.0-only
// Generations that have failed, so that a bad file costs one attempt and not one for each lookup.
#pragma once

#include <chrono>
#include <list>
#include <mutex>
#include <optional>
#include <unordered_map>

#include "policy/cache_index.hpp"

namespace qufs::policy {

// Thread-safe. It keeps a bounded number, in memory.
class Failures {
  public:
    // A refusal holds until the origin changes. Any other failure may pass, and is held less long.
    void add(const CacheKey& key, FailedFile failure, bool is_refusal);
    [[nodiscard]] std::optional<std::string> find(const CacheKey& key) const;
    void remove(const std::string& slot);
    // Of the origins at or under this path.
    void forget(const std::string& path);
    // A few, one for each path, the latest first.
    [[nodiscard]] std::vector<FailedFile> latest() const;

  private:
    using Clock = std::chrono::steady_clock;

    struct Entry {
        CacheKey key;
        FailedFile failure;
        Clock::time_point until;
    };

    void erase(const std::string& slot);

    mutable std::mutex mutex_;
    std::list<Entry> entries_;  // the latest first
    std::unordered_map<std::string, std::list<Entry>::iterator> slots_;
};

}  // namespace qufs::policy
