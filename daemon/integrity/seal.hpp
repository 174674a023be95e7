// SPDX-License-Identifier: GPL-2.0-only
// One file's seal: writing it, and checking the file against it. docs/formats/seal.md has the
// format. Whether the seal is in force is the caller's concern.
#pragma once

#include "iron/segment.hpp"

namespace qufs::integrity {

struct Header {
    uint64_t inode = 0;
    uint32_t generation = 0;
    uint64_t size = 0;
    int64_t ctime_ns = 0;
    unsigned parity = 0;
    int handle_type = 0;
    std::string handle{};

    bool operator==(const Header&) const = default;

    [[nodiscard]] uint64_t segments() const {
        return (size + iron::kSegmentBytes - 1) / iron::kSegmentBytes;
    }
    [[nodiscard]] uint64_t seal_bytes() const;
};

// Empty if both copies are damaged. Throws EPROTO for a newer format.
[[nodiscard]] std::optional<Header> read_header(Disk& seal, unsigned retries);

using Ranges = std::vector<qufs_seal_range>;

// What a check has found in one segment.
struct Findings {
    std::vector<iron::BadBlock> bad;  // those that are rebuilt are in the work's memory
    iron::Sums sums;                  // if the stored ones are to be replaced
    iron::Blocks wrong_parity;
    bool has_bad_header = false;

    [[nodiscard]] bool has_bad_seal() const {
        return !sums.empty() || wrong_parity.any() || has_bad_header;
    }
};

// Blocks of the segment from elsewhere, of which those with the right checksums are used.
using Spares = std::multimap<size_t, std::string>;

// A bit that flipped on its way from the disk would be sealed, and later "repaired" into the file.
enum class Reading {
    once,   // for bytes that the cache has from their writer
    twice,  // the second time from the disk
};

class Seal {
  public:
    // All are borrowed.
    Seal(Disk& data, Disk& seal, Header header, iron::Segment& work, const iron::Response& response)
        : data_(data), seal_(seal), header_(std::move(header)), work_(work), response_(response) {}

    // Makes the seal that of the header. With the ranges that have changed since it was written,
    // only their groups are read. After a failure it has no header. `pace` is told of each
    // segment's bytes, and may throw.
    void write(const std::optional<Ranges>& changed, Reading reading,
               const std::function<void(uint64_t)>& pace);

    // Makes the work this segment. The rest of the file's state is that of the last such call.
    void select(uint64_t segment);
    // Checks these blocks of it; and if those are all, the seal's own too.
    [[nodiscard]] Findings check(const iron::Blocks& blocks, const Spares& spares = {});
    void mend_seal(const Findings& findings);

  private:
    [[nodiscard]] std::vector<iron::Sums> read_sums(const Header& header, uint64_t segment) const;
    [[nodiscard]] iron::Sums deduce_sums();
    [[nodiscard]] Spares salvage(const Header& old, uint64_t segment, const iron::Sums& sums,
                                 const iron::Blocks& changed);
    [[nodiscard]] bool reads_again(const iron::Sums& sums, const iron::Blocks& blocks);
    void select(const Header& header, uint64_t segment);
    void write_bytes(uint64_t offset, std::string_view bytes);
    void write_sums(uint64_t segment, const iron::Sums& sums);
    void write_headers();

    Disk& data_;
    Disk& seal_;
    Header header_;
    iron::Segment& work_;
    iron::Response response_;
    uint64_t segment_ = 0;
};

}  // namespace qufs::integrity
