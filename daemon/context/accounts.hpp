// SPDX-License-Identifier: GPL-2.0-only
// Names for users and groups, from the system's name services.
#pragma once

#include <array>
#include <chrono>
#include <mutex>
#include <span>
#include <unordered_map>

#include "context/monitor.hpp"
#include "policy/context.hpp"

namespace qufs::context {

// Thread-safe. A name service that fails is an error, never a missing name: a policy that tests
// for a name must not take its absence for an answer.
class Accounts {
  public:
    // `root` is put before the /etc that is watched.
    Accounts(std::string root, Invalidate invalidate);

    // Fills in the user and the groups.
    [[nodiscard]] policy::Caller identify(uint32_t uid, uint32_t gid,
                                          std::span<const uint32_t> groups);

    // As that user would be after logging in. Takes a name or a number.
    [[nodiscard]] policy::Caller identify(const std::string& user);

    // Invalidates the answers that read names, if /etc/passwd or /etc/group has changed.
    void watch();

  private:
    using Names = std::unordered_map<uint32_t, std::string>;
    using Stamp = std::array<int64_t, 8>;

    [[nodiscard]] Stamp read_stamp() const;
    [[nodiscard]] std::string cached(Names& names, uint32_t id, std::string (*look_up)(uint32_t));

    std::string root_;
    Invalidate invalidate_;
    std::mutex mutex_;
    Stamp stamp_;
    std::chrono::steady_clock::time_point forget_at_;
    Names users_;
    Names groups_;
};

}  // namespace qufs::context
