// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <set>
#include <span>

#include "history/spool/record.hpp"
#include "io/fd.hpp"

namespace qufs::history {

// The spool's directory, as one stream of records. Not thread-safe.
class LogFiles {
  public:
    explicit LogFiles(int directory) : directory_(directory) {}

    // The numbers of the files that have this prefix.
    [[nodiscard]] std::set<uint64_t> list(std::string_view prefix) const;
    // Notices new log files. The rest see only those that it has noticed.
    void relist();

    [[nodiscard]] std::optional<Record> record_at(uint64_t position);
    // Short at the end of the file that holds the position.
    [[nodiscard]] size_t read(uint64_t position, std::span<char> buffer);

    [[nodiscard]] std::optional<uint64_t> first_start_after(uint64_t position) const;
    // Past the newest file's start and all of its bytes.
    [[nodiscard]] uint64_t end() const;

    // Deletes the log files that lie wholly before the position, except the newest.
    void remove_before(uint64_t position);
    void remove(KeptId kept) const;
    // When it was made; empty if it is gone.
    [[nodiscard]] std::optional<time_t> ctime_of(KeptId kept) const;

  private:
    void unlink(const std::string& name) const;

    int directory_;
    std::set<uint64_t> starts_;
    Fd open_;
    uint64_t open_start_ = 0;
    std::string buffer_;
};

}  // namespace qufs::history
