// SPDX-License-Identifier: GPL-2.0-only
// Gets generated content that matches its origin as it is now, from the cache or from a worker.
#pragma once

#include <sys/stat.h>

#include <atomic>
#include <deque>
#include <mutex>
#include <semaphore>
#include <string>

#include "policy/cache.hpp"
#include "policy/engine.hpp"
#include "policy/plugin.hpp"

namespace qufs::policy {

struct Recipe {
    Plugin& plugin;
    const std::vector<Setting>& settings;
    std::string argument;
    std::string origin_name;
    int origin = -1;  // may be O_PATH
    bool prefetch = false;
};

struct Generated {
    Fd data;              // complete; none if the generator refused the file
    std::string refusal;  // why it did
    std::uint64_t variant = 0;
    struct stat origin {};  // the state that it was made from
    bool lasts = false;     // it holds for as long as the origin is in that state
    std::string token;      // of one made from a Past
};

// Thread-safe.
class Generator {
  public:
    // Takes the cache directory out of the options, which must outlive it.
    explicit Generator(Options& options);

    // Throws as Plugin::call does, and Error(EAGAIN) for a prefetch that is not worth its cost.
    [[nodiscard]] Generated produce(const Recipe& recipe);
    // The same, from bytes that never change. The recipe has no origin.
    [[nodiscard]] Generated produce(const Recipe& recipe, const Past& past);
    [[nodiscard]] Fd recall(std::string_view token);

    void set_limits(std::uint64_t cache_limit_bytes, std::chrono::milliseconds deadline);
    void count_into(Statistics& statistics) const;

  private:
    void run(const Recipe& recipe, int input, Generated& result);
    [[nodiscard]] Fd find(const CacheKey& key);
    void keep(const CacheKey& key, Fd& output);

    const Options& options_;
    std::atomic<std::chrono::milliseconds> deadline_{options_.generator_deadline};
    Cache cache_;
    std::atomic<std::uint64_t> generations_{0};

    std::counting_semaphore<> copies_{2};  // of a Past, at one time
    std::mutex mutex_;
    std::deque<std::pair<std::string, Fd>> uncached_;  // the latest outputs that found no room
};

}  // namespace qufs::policy
