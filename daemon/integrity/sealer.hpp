// SPDX-License-Identifier: GPL-2.0-only
// Brings the seals in line with the rules and the files: those that the module tells of once they
// have been left alone for a while, and the rest by scans. Not thread-safe.
#pragma once

#include <chrono>
#include <deque>

#include "integrity/seals.hpp"
#include "integrity/walker.hpp"
#include "io/log.hpp"

namespace qufs::integrity {

class Sealer {
  public:
    using Clock = std::chrono::steady_clock;

    struct Rules {
        Judge judge;
        std::function<std::vector<std::string>()> directories;
    };

    struct Backlog {
        uint64_t waiting = 0;  // files
        uint64_t failed = 0;   // of those, the ones that were tried
        std::string last_failure;
        bool is_scanning = false;
    };

    // `pace` is called between any two pieces of work, and may throw.
    Sealer(Seals& seals, iron::Handler& handler, Rules rules, std::function<void()> pace,
           Logger& log);

    void scan(const std::string& directory);
    // Removes the seals of files that are gone, counts the rest, and scans all that the rules
    // cover.
    void survey() { owes_survey_ = true; }
    // Makes all that the module has told of so far due at once. Nothing later falls due until
    // relax(), so that the steps come to an end however busy the mount is.
    void hurry();
    void relax() { is_hurried_ = false; }

    // Does a batch of what is due. Returns whether more is.
    bool step();
    [[nodiscard]] Backlog backlog() const;

  private:
    struct Waiting {
        Clock::time_point due_at;
        bool has_failed = false;
    };

    struct Written {
        LiveFile live;
        std::shared_ptr<Disk> seal;
    };

    void take_notices();
    [[nodiscard]] bool is_survey_due() const {
        return is_hurried_ ? hurries_survey_ : owes_survey_;
    }
    void wait(const std::string& path, Clock::duration delay, bool has_failed = false);
    void sweep();
    [[nodiscard]] bool is_orphan(const std::string& name) const;
    [[nodiscard]] std::optional<std::string> next_due();
    void attempt(const std::string& path, const std::function<void()>& action);
    void visit(const std::string& path);
    [[nodiscard]] bool has_settled(const LiveFile& live);
    void write(LiveFile live, const Protection& protection);
    void close_batch();

    Seals& seals_;
    iron::Handler& handler_;
    Rules rules_;
    std::function<void()> pace_;
    Logger& log_;
    iron::Segment work_;

    std::map<std::string, Waiting> waiting_;
    std::vector<std::string> due_;  // some of those
    std::deque<std::string> directories_;
    std::optional<Walker> walker_;
    bool owes_survey_ = true;
    bool is_hurried_ = false;
    bool hurries_survey_ = false;
    int64_t hurried_ns_ = 0;  // what had changed by then need not have been left alone
    std::vector<Written> batch_;
    uint64_t batch_bytes_ = 0;
    std::string last_failure_;
};

}  // namespace qufs::integrity
