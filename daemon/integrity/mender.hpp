// SPDX-License-Identifier: GPL-2.0-only
// Checks a sealed file against its seal, and repairs both. Nothing is changed or reported unless
// the file was sealed both before and after it was read, so an edit is never taken for damage.
#pragma once

#include "integrity/seals.hpp"

namespace qufs::integrity {

struct Checked {
    bool is_sealed = true;  // throughout
    uint64_t bytes = 0;
    uint64_t repaired = 0;           // blocks
    std::vector<uint64_t> bad;       // the offsets of those that are still bad on the disk
    std::vector<uint64_t> faults{};  // for each segment with a bad block, mended or not, its offset
};

// Thread-safe.
class Mender {
  public:
    // What old versions of the file at a path have in a range. It may wait for history, and so is
    // called with no lock held.
    using History =
        std::function<std::vector<std::string>(const std::string& path, DiskRange range)>;

    enum class Source {
        cache,  // whatever the daemon would read there; history is not asked
        disk,
    };

    Mender(Seals& seals, iron::Handler& handler, Judge judge, History history,
           std::function<Fd()> quarantine)
        : seals_(seals),
          handler_(handler),
          judge_(std::move(judge)),
          history_(std::move(history)),
          quarantine_(std::move(quarantine)) {}

    // `pace` is told of the bytes of each segment, and may throw.
    [[nodiscard]] Checked check(const LiveFile& live, DiskRange range, Source source,
                                const std::function<void(uint64_t)>& pace = {});

  private:
    class Visit;

    Seals& seals_;
    iron::Handler& handler_;
    Judge judge_;
    History history_;
    std::function<Fd()> quarantine_;
    iron::Segment work_;  // under Seals::hold()
};

}  // namespace qufs::integrity
