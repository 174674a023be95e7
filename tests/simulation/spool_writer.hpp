// SPDX-License-Identifier: GPL-2.0-only
// Writes a spool's log files as kmod/capture/writer.c does.
#pragma once

#include <map>

#include "history/spool/record.hpp"
#include "io/fd.hpp"

namespace qufs::test {

// The record at its `position`, with a checksum. The data is a SAVED record's bytes.
[[nodiscard]] std::string encode_record(const history::Record& record, std::string_view data = {});

// Nothing is really synced: it only notes what would be durable. Not thread-safe.
class SpoolWriter {
  public:
    // The directory is borrowed.
    explicit SpoolWriter(int directory) : directory_(directory) {}

    uint64_t log_bytes = uint64_t{4} << 20;  // past which it starts another file

    [[nodiscard]] uint64_t end() const { return end_; }
    // Goes on in a new file, at this position.
    void restart(uint64_t position);

    // Gives the record its position. It is in memory until write().
    void queue(history::Record record, std::string_view data = {});
    // Leaves a gap in place of a step.
    void skip();
    // Drops what has not been written, as a crash does.
    void forget() { queue_.clear(); }
    void write();
    void sync();

    // Copies the log files that a power cut would leave: sectors past the last sync() may be
    // zeros, and the file may end anywhere among them.
    void after_power_cut(int directory, uint64_t seed);

  private:
    int directory_;
    uint64_t end_ = 0;
    uint64_t durable_ = 0;
    std::map<uint64_t, std::string> queue_;  // by position
    Fd log_;
    uint64_t log_start_ = 0;
    uint64_t log_end_ = 0;
};

}  // namespace qufs::test
