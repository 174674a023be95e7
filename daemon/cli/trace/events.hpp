// SPDX-License-Identifier: GPL-2.0-only
// The reads and writes in blktrace's binary output.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "sectors/device.hpp"

namespace qufs::cli {

struct Transfer {
    uint64_t time_ns = 0;
    uint64_t sector = 0;  // of the lower's own device
    uint32_t length = 0;
    bool writes = false;

    [[nodiscard]] sectors::Sectors sectors() const { return {sector, sector + length}; }
};

class TraceReader {
  public:
    static constexpr size_t kTransfersMax = 10'000'000;

    explicit TraceReader(sectors::Placement placement) : placement_(std::move(placement)) {}

    // Takes the next bytes of a file or pipe. Throws EBADMSG, with the name, if they are no trace,
    // and EFBIG past the limit.
    void add(std::string_view bytes, const std::string& name);
    // An event that is cut short counts as lost.
    void end_input();

    // By time: as they were queued, or as they were issued in a trace that has only that. Throws
    // ENODEV if the whole trace is of other devices.
    [[nodiscard]] std::vector<Transfer> take_transfers();
    // Events that the kernel numbered, and the trace lacks.
    [[nodiscard]] uint64_t lost() const;

  private:
    struct Numbers {
        uint32_t lowest = UINT32_MAX;
        uint32_t highest = 0;
        uint64_t seen = 0;
    };

    void take_event(std::string_view bytes);

    sectors::Placement placement_;
    std::string rest_;
    std::vector<Transfer> queued_;
    std::vector<Transfer> issued_;
    std::map<uint32_t, Numbers> numbers_;  // by CPU
    uint64_t cut_short_ = 0;
    bool has_other_device_ = false;
};

}  // namespace qufs::cli
