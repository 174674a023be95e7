// SPDX-License-Identifier: GPL-2.0-only
// The machine's context as policies see it: the sensors' readings, with the overrides on top.
//
// Fields that change now and then are watched, and a change invalidates the answers that read them.
// Those that drift all the time (loads, bandwidth, latency, free space) give answers a short life.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>

#include "context/location.hpp"
#include "context/sensors.hpp"

namespace qufs::context {

// Drops the module's answers that read any of these QUFS_FIELD_*.
using Invalidate = std::function<void(uint32_t fields)>;

// Thread-safe.
class Monitor {
  public:
    using Overrides = std::map<std::string, std::string>;

    static constexpr uint32_t kDriftingLifetimeMs = 1000;
    // Bounds the harm of a daemon that is stopped, and so cannot invalidate.
    static constexpr uint32_t kWatchedLifetimeMs = 60'000;

    // A server's speed takes a while to measure, and one file should not flicker between contents.
    static constexpr uint32_t kLinkLifetimeMs = 10'000;

    // The descriptor and the server are borrowed. `root` is put before /proc and /sys.
    Monitor(int lower, const std::string& root, Invalidate invalidate, Remote* remote = nullptr);

    // At most a second old.
    [[nodiscard]] std::shared_ptr<const policy::Machine> current();
    std::shared_ptr<const policy::Machine> refresh();

    // How long an answer that read these fields may be kept. The fields are watched for as long.
    [[nodiscard]] uint32_t lease_ms(uint32_t fields);

    // To be called about once a second, and when the network changes. Idle unless a lease is out.
    void watch();

    static void check(const Overrides& overrides);
    void set_overrides(Overrides overrides);
    void set_places(std::vector<Place> places);

  private:
    using Clock = std::chrono::steady_clock;

    // The caller holds the lock.
    void read(uint32_t also_invalidate = 0);

    std::string root_;
    bool is_remote_;
    Invalidate invalidate_;
    std::atomic<uint32_t> overridden_ = 0;
    std::atomic<Clock::time_point> leased_until_{};

    std::mutex mutex_;
    Sensors sensors_;
    Overrides overrides_;
    std::vector<Place> places_;
    std::shared_ptr<const policy::Machine> machine_;
    Clock::time_point fresh_until_;
};

}  // namespace qufs::context
