// SPDX-License-Identifier: GPL-2.0-only
// Answers the module's requests for one mount.
#pragma once

#include "context/watcher.hpp"
#include "service/heartbeat.hpp"
#include "service/parts.hpp"
#include "service/prefetch.hpp"
#include "service/served.hpp"

namespace qufs::service {

class Service {
  public:
    // The rules are in force when this returns. The destructor lets go of the lower.
    Service(Options options, Module& module, Logger& log);

    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;
    ~Service() { cancel(); }

    // Cuts short slow work, now and from now on. Thread-safe.
    void cancel() noexcept { parts_.is_cancelled = true; }

    // Replies exactly once, with an error if need be. Thread-safe.
    void handle(const Request& request) noexcept;

  private:
    class Batch;

    void resolve(const Request& request);
    void prefetch(const Request& request, const policy::Question& first,
                  const rules::RuleSet& rules, Batch& batch);
    void edit(const Request& request);
    void merge(const Request& request);
    void move(const Request& request);
    void fail(const Request& request, int error, std::string_view cause) noexcept;
    void beat() noexcept;
    void watch() noexcept;

    [[nodiscard]] policy::Source source_of(const Request& request,
                                           const rules::RuleSet& rules) const;
    [[nodiscard]] policy::Answer ask(const policy::Question& question);

    Parts parts_;
    Prefetcher prefetcher_;
    Served served_{parts_};
    Heartbeat heartbeat_;
    context::Watcher watcher_;
};

}  // namespace qufs::service
