// SPDX-License-Identifier: GPL-2.0-only
// Fills the cache in the background: with what the cache hooks ask for when a file is opened or
// changed, and with what an administrator has pinned or asked for.
#pragma once

#include <condition_variable>
#include <deque>
#include <list>
#include <map>
#include <thread>

#include "context/monitor.hpp"
#include "io/log.hpp"
#include "policy/engine.hpp"
#include "rules/book.hpp"
#include "service/module.hpp"

namespace qufs::service {

// Thread-safe. Paths are normal, and from the lower root.
class Fetcher {
  public:
    static constexpr size_t kFailuresMax = 100;

    struct Progress {
        uint64_t waiting = 0;  // files and directories
        uint64_t files = 0;
        uint64_t bytes = 0;
        uint64_t failed = 0;
        std::vector<std::string> failures;  // the first few
    };

    // The descriptor is borrowed. Before it is destroyed, the engine must be made to cancel its
    // work.
    Fetcher(int lower, Module& module, rules::Book& book, policy::Engine& engine,
            context::Monitor& monitor, Logger& log);

    // Has the module send notices from now on.
    void listen();
    // To be called about once a second.
    void tick();

    // What they cover is fetched when it changes, and checked now and then.
    void set_pins(std::vector<std::string> paths);

    // Returns a ticket for progress(). It goes ahead of other work.
    [[nodiscard]] uint64_t request(const std::string& path);
    // Waits a second at most for the end. Throws ENOENT for a ticket that is too old.
    [[nodiscard]] Progress progress(uint64_t ticket);
    [[nodiscard]] size_t backlog() const;

  private:
    using Clock = std::chrono::steady_clock;

    struct Task {
        std::string path;
        uint32_t occasion = 0;
        std::shared_ptr<Progress> progress;  // of the request that it is part of
    };

    void take_notices();
    void follow_context();
    void work(const std::stop_token& stop);
    [[nodiscard]] policy::Stocked perform(const Task& task);
    void expand(const Task& task, int directory);
    // These need the mutex.
    void enqueue(std::string path, uint32_t occasion);
    void start();
    void report(const Task& task, const policy::Stocked& stocked);

    int lower_;
    Module& module_;
    rules::Book& book_;
    policy::Engine& engine_;
    context::Monitor& monitor_;
    Logger& log_;
    std::atomic<bool> listens_ = false;

    mutable std::mutex mutex_;
    std::condition_variable_any changed_;
    std::deque<Task> urgent_;
    std::deque<std::string> queue_;
    std::map<std::string, uint32_t> queued_;  // the occasions of those paths
    size_t running_ = 0;
    std::map<uint64_t, std::shared_ptr<Progress>> requests_;
    uint64_t last_ticket_ = 0;
    std::vector<std::string> pins_;
    Clock::time_point pins_due_;
    // Advice that rested on the power or the location, which is taken again when that changes.
    std::map<std::string, uint32_t> circumstantial_;
    std::string circumstances_;
    std::list<std::jthread> threads_;  // started by the first task
};

}  // namespace qufs::service
