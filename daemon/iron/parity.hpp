// SPDX-License-Identifier: GPL-2.0-only
// The seals of a disk that goes on changing, a segment at a time, in a sparse file of their own.
//
// A segment is sealed while its record is on that file. The record is durably erased before the
// segment is first written to, and is written again only once the data and parity are durable. In
// between, memory has the checksums of the blocks that have not changed.
//
// Not thread-safe.
#pragma once

#include <chrono>

#include "iron/segment.hpp"

namespace qufs::iron {

class Parity {
  public:
    using Clock = std::chrono::steady_clock;

    struct State {
        Sums sums;                                      // empty if it was found unsealed
        Blocks changed;                                 // which have no checksum
        bool is_recorded = false;                       // or may be
        std::optional<Clock::time_point> written_at{};  // since it was sealed
    };

    Parity(std::shared_ptr<Disk> data, std::shared_ptr<Disk> file, Handler& handler)
        : data_(std::move(data)), file_(std::move(file)), handler_(handler) {}

    // Valid until the next call for another segment.
    [[nodiscard]] const State& state_of(uint64_t segment) { return load(segment); }
    [[nodiscard]] Disk& file() const { return *file_; }
    // Makes `work` that segment, with nothing read yet.
    void prepare(uint64_t segment, BlockClass block_class, Segment& work) const;

    // Comes before they are written or discarded.
    void unseal(std::span<const DiskRange> ranges);
    void shorten(uint64_t offset);

    // Some of those below the end that are unsealed, and were last written before this time.
    [[nodiscard]] std::vector<uint64_t> due(uint64_t end_bytes, Clock::time_point quiet_since);
    // Whether due() has looked at all of those.
    [[nodiscard]] bool has_swept(uint64_t end_bytes) const;
    // The data must be durable.
    void seal(std::span<const uint64_t> segments, Segment& work);
    // Writes a sealed segment's records again, if either is damaged.
    void check_records(uint64_t segment);

  private:
    State& load(uint64_t segment);
    [[nodiscard]] std::optional<Sums> read_record(uint64_t segment, size_t copy) const;
    [[nodiscard]] bool is_blank(uint64_t segment, size_t copy) const;
    void erase_records(uint64_t segment);
    void write_records(uint64_t segment, const std::string& record);

    std::shared_ptr<Disk> data_;
    std::shared_ptr<Disk> file_;
    Handler& handler_;
    std::map<uint64_t, State> states_;
    size_t loads_ = 0;    // since the states that say nothing new were dropped
    uint64_t swept_ = 0;  // the segments before this were sealed, or have been written since
    // An erasure is not known to be durable. At first, that may be one of an earlier process.
    bool is_unflushed_ = true;
};

}  // namespace qufs::iron
