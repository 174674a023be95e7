// SPDX-License-Identifier: GPL-2.0-only
// What the writer has to say about history that is lost. It is held until the consistency point
// that records the loss, since ingest meets each record again after a failure or a restart.
#pragma once

#include <map>
#include <string>

#include "io/log.hpp"

namespace qufs::history {

// For the writer.
class Losses {
  public:
    void version(const std::string& path, std::string_view cause);
    // Some that a large file's versions had borrowed.
    void blocks(const std::string& path, std::string_view cause);
    void crash() { ++crashes_; }
    void gap() { ++gaps_; }

    // How many lines there are to write.
    [[nodiscard]] size_t size() const;
    // Writes one for each path and cause, and forgets them.
    void report(Logger& log);
    void clear() { *this = {}; }

  private:
    using Counts = std::map<std::pair<std::string, std::string>, uint64_t>;  // by path and cause

    Counts versions_;
    Counts blocks_;
    uint64_t crashes_ = 0;
    uint64_t gaps_ = 0;
};

}  // namespace qufs::history
