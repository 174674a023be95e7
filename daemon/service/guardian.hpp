// SPDX-License-Identifier: GPL-2.0-only
// Runs a mount's integrity: repairs for readers, and one thread that seals, scrubs and alerts.
#pragma once

#include <future>

#include "integrity/scrubber.hpp"
#include "integrity/sealer.hpp"
#include "integrity/throttle.hpp"
#include "service/fault_record.hpp"
#include "service/keeper.hpp"

namespace qufs::service {

// Thread-safe.
class Guardian {
  public:
    struct Status {
        uint64_t seals = 0;
        uint64_t seal_bytes = 0;
        integrity::Sealer::Backlog backlog;
    };

    // The descriptor is borrowed. The keeper is not used before run().
    Guardian(int lower, std::string source, state::Directory& state, Module& module,
             rules::Book& book, Keeper& keeper, Logger& log);
    Guardian(const Guardian&) = delete;
    Guardian& operator=(const Guardian&) = delete;
    ~Guardian();

    [[nodiscard]] const std::shared_ptr<iron::Handler>& handler() const { return handler_; }
    [[nodiscard]] FaultRecord& record() { return record_; }
    void configure(const IntegrityConfig& config);

    // Comes before anyone may write to the mount, if there are seals or are to be. Throws if there
    // can be none.
    void enable();
    void run();
    void stop();
    // The rules over this directory have changed.
    void reconsider(const std::string& directory);

    // Answers QUFS_REQUEST_REPAIR: 0 or an errno.
    [[nodiscard]] int repair(const Request& request);
    // As history::Verify.
    void verify(int file, DiskRange range);

    // Waits a second at most. Returns whether all that had changed when the ticket was given has
    // been tried. A ticket of 0 is replaced by a new one.
    [[nodiscard]] bool sync(uint64_t& ticket);
    void start_scrub();
    void stop_scrub();
    // For a second at most.
    void wait_for_scrub();
    [[nodiscard]] Status status() const;

  private:
    using Clock = std::chrono::steady_clock;

    struct Protector;

    [[nodiscard]] std::optional<integrity::Protection> judge(const std::string& path) const;
    [[nodiscard]] std::vector<std::string> directories() const;
    [[nodiscard]] Protector* protector() const;
    void hear(const iron::Fault& fault);
    void wake();

    // The rest is the thread's.
    void work() noexcept;
    void rest(Clock::duration time);
    [[nodiscard]] bool turn();
    [[nodiscard]] bool seal();
    [[nodiscard]] bool seal_store(Clock::time_point quiet_since);
    [[nodiscard]] bool scrub();
    void scrub_file(Protector& protector);
    void scrub_region(int64_t region);
    void pace_scrub(uint64_t bytes);
    void tell();

    int lower_;
    std::string source_;
    state::Directory& state_;
    Module& module_;
    rules::Book& book_;
    Keeper& keeper_;
    Logger& log_;
    FaultRecord record_;
    std::shared_ptr<iron::Handler> handler_;

    mutable std::mutex mutex_;
    std::condition_variable changed_;
    IntegrityConfig config_;
    std::unique_ptr<Protector> protector_;  // set once
    std::vector<std::string> reconsidered_;
    integrity::Sealer::Backlog backlog_;
    uint64_t requested_ = 0;
    uint64_t synced_ = 0;
    bool is_woken_ = false;
    bool is_stopping_ = false;

    integrity::Throttle throttle_;
    uint64_t hurried_for_ = 0;  // a ticket
    Clock::time_point hurried_at_;
    std::optional<integrity::Scrubber> scrubber_;
    std::shared_ptr<history::Steps<history::Scrubbed>> store_steps_;
    Clock::time_point told_at_ = Clock::time_point::min();
    std::future<void> alerting_;
    std::thread thread_;
};

}  // namespace qufs::service
