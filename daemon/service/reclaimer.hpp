// SPDX-License-Identifier: GPL-2.0-only
// Frees a mount's space in the background, with one thread: the removed files that the module
// holds, and the store's free logs. When space is short it frees those, then the cache, and only
// then lets history give way.
#pragma once

#include <qufs/reclaim.h>

#include <shared_mutex>
#include <thread>

#include "policy/engine.hpp"
#include "reclaim/activity.hpp"
#include "reclaim/pacer.hpp"
#include "service/keeper.hpp"

namespace qufs::service {

// Thread-safe.
class Reclaimer {
  public:
    struct Backlog {
        uint64_t files = 0;  // that the module holds
        uint64_t bytes = 0;  // of those
        bool in_store = false;
        reclaim::Pace pace = reclaim::Pace::idle;

        [[nodiscard]] bool is_empty() const { return files == 0 && !in_store; }
    };

    // The descriptors are borrowed, and that of the cache may be -1.
    Reclaimer(int lower, int cache, Module& module, Keeper& keeper, policy::Engine& engine,
              Logger& log);

    // The module has the setting when this returns.
    void set_batching(bool batches);
    void run();

    [[nodiscard]] Backlog backlog();
    // Of the lower: what will be freed before history has to give way.
    [[nodiscard]] uint64_t spare_bytes();
    [[nodiscard]] uint64_t cache_bytes() const;
    // Whether the lower is below the watermark that history keeps to.
    [[nodiscard]] bool is_short() const;

    // Releases the module's files for about a second at most, unpaced.
    void hurry();
    // Answers QUFS_REQUEST_RELIEF: whether the call is worth making again.
    [[nodiscard]] bool relieve(const Request& request);

  private:
    using Clock = reclaim::Pacer::Clock;

    struct Space {
        uint64_t free_bytes;
        uint64_t reserve_bytes;
    };
    enum class Help { none, given, coming };

    [[nodiscard]] Space space() const;
    qufs_release release(uint32_t files, uint64_t bytes);
    void work(const std::stop_token& stop) noexcept;
    [[nodiscard]] Clock::duration turn(const std::stop_token& stop);
    void step(const Backlog& backlog, const std::stop_token& stop);
    [[nodiscard]] Help ask_history(const std::function<bool(history::History&)>& call);
    [[nodiscard]] Help free_pending();
    [[nodiscard]] uint64_t evictable_bytes() const;
    bool trim_cache(uint64_t wanted_bytes);

    int lower_;
    bool is_remote_;
    bool shares_with_cache_;
    Module& module_;
    Keeper& keeper_;
    policy::Engine& engine_;
    Logger& log_;
    std::atomic<bool> batches_ = true;
    std::shared_mutex calling_;  // so that no call to the module carries an earlier `batches_`
    std::atomic<bool> has_room_ = false;
    std::atomic<bool> is_running_ = false;
    std::atomic<uint64_t> cursor_ = 0;
    std::atomic<reclaim::Pace> pace_ = reclaim::Pace::idle;

    // The thread's own.
    reclaim::Activity activity_;
    reclaim::Pacer pacer_;
    uint64_t last_io_ = 0;
    uint64_t last_files_ = 0;
    std::jthread thread_;
};

}  // namespace qufs::service
