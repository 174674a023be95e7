// SPDX-License-Identifier: GPL-2.0-only
// Which files history keeps. In doubt it keeps them.
#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <mutex>
#include <optional>

#include "policy/engine.hpp"
#include "rules/book.hpp"

namespace qufs::service {

// Thread-safe.
class Exclusion {
  public:
    struct Verdict {
        bool versioned = true;
        std::optional<rules::Rule> rule;
        std::string reason;
    };

    // The descriptor is borrowed.
    Exclusion(int lower, rules::Book& book, policy::Engine& engine)
        : lower_(lower), book_(book), engine_(engine) {}

    // The file may be gone. For a directory, it is the verdict on what has no other.
    [[nodiscard]] Verdict judge(const std::string& path, bool is_directory = false);

    // Takes the rules that the module does not know along with a directory that was renamed.
    // Returns whether any moved.
    bool follow(const std::string& from, const std::string& to, bool exchange);

    // If not, no file is versioned, whatever the rules say.
    void set_versioning(bool is_on) { is_versioning_ = is_on; }

  private:
    using Clock = std::chrono::steady_clock;

    [[nodiscard]] std::optional<Verdict> judge_by_rule(const std::string& path);
    [[nodiscard]] bool is_cache(const std::string& directory, const std::string& file);

    int lower_;
    rules::Book& book_;
    policy::Engine& engine_;
    std::atomic<bool> is_versioning_ = true;
    std::mutex mutex_;
    // Directories that were seen with a tag, and when each was first found without.
    std::map<std::string, std::optional<Clock::time_point>> caches_;
};

}  // namespace qufs::service
