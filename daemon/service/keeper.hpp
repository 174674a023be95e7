// SPDX-License-Identifier: GPL-2.0-only
// Runs a mount's history: starts the spool, and has the one thread that writes.
#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <thread>

#include "history/history.hpp"
#include "service/config.hpp"
#include "service/exclusion.hpp"
#include "service/jobs.hpp"
#include "service/module.hpp"
#include "state/place.hpp"

namespace qufs::service {

// The mount's options.
struct HistoryOptions {
    bool on = false;
    bool strict = false;
    std::string store;
};

// The store that the mount names, or else that the lower last had. Empty for the one in the state.
[[nodiscard]] std::string store_of(const state::Place& place, bool has_history);

// Thread-safe, once it runs.
class Keeper {
  public:
    // catch_up() waits for no longer than this.
    static constexpr std::chrono::seconds kPatience{128};

    struct Failure {
        int code = 0;
        std::string message;
    };

    struct Synced {
        bool done = false;
        uint64_t ticket = 0;
        uint32_t uncut = 0;
    };

    // Those of history's hooks that lead to other parts of the daemon.
    struct Neighbours {
        decltype(history::Hooks::changed) changed;
        decltype(history::Hooks::is_watched) is_watched;
        decltype(history::Hooks::noticed) noticed;
        decltype(history::Hooks::spare_bytes) spare_bytes;
        decltype(history::Location::handler) handler;
        decltype(history::Location::verify) verify;
    };

    // The descriptor is borrowed.
    Keeper(int lower, state::Directory& state, Module& module, Exclusion& exclusion, Logger& log,
           Neighbours neighbours);
    Keeper(const Keeper&) = delete;
    Keeper& operator=(const Keeper&) = delete;
    ~Keeper() { stop(); }

    void configure(const HistoryConfig& config);

    // Opens the history and starts the spool. A failure is kept for failure(), and is thrown only
    // if a new mount would go without the store or the durability that it asked for.
    void open(const HistoryOptions& options);
    // Starts the thread. The rules must be in force.
    void run();
    // Ends it, with a last CP if that is quick. Otherwise the spool keeps the work for the next
    // mount.
    void stop();

    [[nodiscard]] bool is_open() const { return history_ != nullptr; }
    // Likewise, and not just for reading.
    [[nodiscard]] bool is_live() const { return is_live_; }
    // Throws, saying why, unless it is open.
    [[nodiscard]] history::History& history() const;
    // Why history could not be opened, or is not advancing.
    [[nodiscard]] std::optional<Failure> failure() const;
    [[nodiscard]] uint64_t spool_limit_bytes() const;

    // Waits for every finished change to be ingested. False if ingest has failed; throws EAGAIN if
    // it takes too long.
    [[nodiscard]] bool catch_up();
    // Likewise for a few seconds at most, and with no word of how it went.
    void try_to_catch_up() noexcept;

    // Waits a second at most for the sync of this ticket, or without one for a new sync.
    [[nodiscard]] Synced sync(std::optional<uint64_t> ticket);

    // As Jobs's. The steps run where they may call what is the writer's. The second throws as
    // history() does.
    [[nodiscard]] uint64_t start(Jobs::Step step) { return jobs_.add(std::move(step)); }
    [[nodiscard]] uint64_t start(std::function<Json(history::History&)> step);
    [[nodiscard]] std::optional<Json> poll(uint64_t ticket, Jobs::Clock::duration patience) {
        return jobs_.poll(ticket, patience);
    }

    [[nodiscard]] bool owes_frees() const { return is_live_ && history_->owes_frees(); }
    [[nodiscard]] uint64_t store_bytes() const {
        return history_ ? history_->status().store_bytes : 0;
    }
    // Why the last scheduled snapshot could not be made or deleted.
    [[nodiscard]] std::string schedule_failure() const;

    // Puts earlier changes behind a CP, so that no later rule is applied to them.
    void settle();

  private:
    using Clock = std::chrono::steady_clock;

    void open_history(const HistoryOptions& options);
    [[nodiscard]] history::Hooks hooks(bool is_live, const std::string& store);
    void start_spool();
    void set_spool(uint64_t position);
    void renew_pledge();
    void keep_schedules();
    void write() noexcept;
    [[nodiscard]] std::chrono::milliseconds step();
    void finish();
    void note(std::optional<Failure> failure);
    void wake();

    int lower_;
    state::Directory& state_;
    Module& module_;
    Exclusion& exclusion_;
    Logger& log_;
    Neighbours neighbours_;
    Fd root_;
    std::unique_ptr<history::History> history_;
    bool is_live_ = false;  // the spool runs; not so on a read-only lower
    std::atomic<size_t> waiters_ = 0;
    std::atomic<Clock::time_point> give_up_at_ = Clock::time_point::max();

    mutable std::mutex settings_mutex_;
    HistoryConfig config_;
    uint64_t pledge_serial_ = 0;
    int64_t guard_ns_ = 0;

    mutable std::mutex mutex_;
    std::condition_variable changed_;
    std::optional<Failure> failure_;
    bool woken_ = false;
    bool stopping_ = false;
    bool wants_pledge_ = false;
    // Syncs are numbered. One that starts after a ticket was given serves that ticket.
    uint64_t requested_ = 0;
    uint64_t tried_ = 0;
    uint64_t synced_ = 0;
    Failure sync_failure_;
    uint32_t uncut_ = 0;
    std::string schedule_failure_;
    Clock::time_point schedules_due_at_{};  // the thread's own
    Jobs jobs_{[this] { is_live_ ? wake() : jobs_.run_ready(); }};
    std::thread thread_;
};

}  // namespace qufs::service
