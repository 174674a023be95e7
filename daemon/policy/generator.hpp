// SPDX-License-Identifier: GPL-2.0-only
// Gets generated content that matches its origin as it is now: from the cache, from its container,
// or from a worker.
#pragma once

#include <deque>
#include <semaphore>

#include "policy/copies.hpp"
#include "policy/failures.hpp"
#include "policy/runner.hpp"

namespace qufs::policy {

struct Generated : Output {
    struct stat origin {};       // the state that it was made from
    bool lasts = false;          // it holds for as long as the origin is in that state
    bool is_new = false;         // the cache did not have it
    bool is_remembered = false;  // the refusal is an earlier one
    std::string token;           // of one made from a Past
};

struct Whereabouts {
    qufs_presence presence = QUFS_ABSENT;
    std::uint64_t remote_bytes = 0;
};

// Thread-safe.
class Generator {
  public:
    // All three must outlive it.
    Generator(const Options& options, Cache& cache, Copies& copies);

    // Equal for all outputs of one policy, settings and argument.
    [[nodiscard]] static std::uint64_t variant_of(const Recipe& recipe);

    // Reads no file's bytes. The recipe needs no descriptor of its origin.
    [[nodiscard]] Whereabouts locate(const Recipe& recipe, const struct stat& origin) const;
    // Throws as Plugin::call does, and Error(EAGAIN) if nobody waits for it and it is not worth its
    // cost now.
    [[nodiscard]] Generated produce(const Recipe& recipe);
    // The same, from bytes that never change. The recipe has no origin.
    [[nodiscard]] Generated produce(const Recipe& recipe, const Past& past);
    [[nodiscard]] Fd recall(std::string_view token);

    // The context may have changed by the time of a merge, so what was shown is remembered.
    void offer(std::uint64_t variant, const Item& item);
    [[nodiscard]] std::optional<Item> mergeable(std::uint64_t variant);
    [[nodiscard]] Output merge(const Recipe& recipe, int edited);

    [[nodiscard]] Runner& runner() { return runner_; }
    [[nodiscard]] Failures& failures() { return failures_; }

  private:
    [[nodiscard]] CacheKey key_of(const Recipe& recipe, struct stat origin) const;
    [[nodiscard]] bool find(const Recipe& recipe, const CacheKey& key, Generated& result);
    [[nodiscard]] Fd open_input(const Recipe& recipe, const struct stat& origin);
    // Returns whether the origin has stayed as it was.
    bool make(const Recipe& recipe, const CacheKey& key, std::optional<Cache::Claim>& claim,
              Generated& result);
    void keep(const Recipe& recipe, const CacheKey& key, Generated& result);
    [[nodiscard]] Fd find_past(const CacheKey& key);
    void keep_past(const CacheKey& key, Fd& output);

    const Options& options_;
    Cache& cache_;
    Copies& copies_;
    Runner runner_;
    Failures failures_;

    std::counting_semaphore<> pasts_{2};  // that are copied at one time
    std::mutex mutex_;
    std::deque<std::pair<std::string, Fd>> uncached_;  // the latest outputs that found no room
    std::map<std::uint64_t, Item> mergeable_;
};

}  // namespace qufs::policy
