// SPDX-License-Identifier: GPL-2.0-only
// Which other sources to answer for, when a caller asks about one.
//
// A caller that asks about one name after another in a directory is scanning it. Each request in a
// scan is answered for four times as many sources as the last: 1, 4, 16, 64, then 256. They are
// taken in the directory's order, so whatever the caller's own order, a scan of N sources costs at
// most 4 + N / 255 requests, and a caller that wants one file pays for one.
#pragma once

#include <chrono>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_set>

#include "io/file.hpp"
#include "service/module.hpp"

namespace qufs::service {

// Thread-safe. It holds no descriptor between calls, and a bounded number of scans.
class Prefetcher {
  public:
    enum class Outcome { answered, passed, stop };
    using Visit = std::function<Outcome(const DirectoryEntry&)>;

    // Visits entries that the caller has not been answered for, until enough are answered. After
    // `stop`, the next request resumes at that entry.
    void continue_scan(const Request& request, const Visit& visit);

  private:
    struct Scan {
        std::mutex mutex;  // guards all but the key
        std::string key;   // the directory, view, caller and epoch
        std::chrono::steady_clock::time_point last_used;
        size_t batch = 0;
        long position = 0;  // as telldir() gives it
        bool finished = false;
        std::unordered_set<size_t> answered;  // hashes of names
    };

    [[nodiscard]] std::shared_ptr<Scan> find(const Request& request);
    static void advance(Scan& scan, int directory, const Visit& visit);

    std::mutex mutex_;
    std::list<std::shared_ptr<Scan>> scans_;  // the most recent first
};

}  // namespace qufs::service
