// SPDX-License-Identifier: GPL-2.0-only
// What the disk has done wrong, and what scrubs have found, across mounts. Thread-safe.
#pragma once

#include <deque>
#include <map>

#include "iron/handler.hpp"
#include "state/directory.hpp"

namespace qufs::service {

struct ScrubProgress {
    std::string state = "never";  // or running, stopped, finished or failed
    std::string message{};
    std::string cursor{};  // of the live files
    int64_t region = -1;   // of the store, once those are done
    int64_t started_ns = 0;
    int64_t finished_ns = 0;
    int64_t files = 0;
    int64_t bytes = 0;
    int64_t reread_bytes = 0;  // near faults
    int64_t repaired = 0;
    int64_t bad_blocks = 0;
    Json damaged = Json::array();

    void add_damaged(Json thing);
    // A SCRUB. Only an administrator is told names.
    [[nodiscard]] Json to_json(bool has_names) const;
};

class FaultRecord {
  public:
    // A record that is itself damaged starts afresh.
    explicit FaultRecord(state::Directory& state);

    void add(const iron::Fault& fault);
    // Those that have been added since the last call, as "faults" has them.
    [[nodiscard]] Json take_news();

    [[nodiscard]] ScrubProgress scrub() const;
    [[nodiscard]] bool is_scrubbing() const;
    [[nodiscard]] int64_t scrub_region() const;
    // A scrub that has finished knows better than the reads before it what is damaged.
    void change_scrub(const std::function<void(ScrubProgress&)>& change);

    // "counts" by outcome, "scrub", and for an administrator the latest "faults".
    [[nodiscard]] Json report(bool has_names) const;
    // Files and disks with a fault that was not overcome, since the last whole scrub began.
    [[nodiscard]] std::vector<std::string> hurt() const;
    // If anything has changed. On a lower that is full or read-only, memory alone has it.
    void save();

  private:
    void load(const Json& content);

    state::Directory& state_;
    std::mutex saving_;  // taken first
    mutable std::mutex mutex_;
    std::array<int64_t, iron::kOutcomes> counts_{};
    std::deque<Json> latest_;
    size_t news_ = 0;                      // of those
    std::map<std::string, int64_t> hurt_;  // and when
    ScrubProgress scrub_;
    bool is_dirty_ = false;
};

}  // namespace qufs::service
