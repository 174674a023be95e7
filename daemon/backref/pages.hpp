// SPDX-License-Identifier: GPL-2.0-only
// The index's disk: which pages are free, and checked reads.
//
// Nothing that the last CP needs is ever overwritten. Each checksum is kept by whatever points to
// the bytes, so a lost or misdirected write shows like any other damage.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "io/disk.hpp"
#include "io/varint.hpp"

namespace qufs::backref {

inline constexpr uint64_t kPageBytes = 4096;
inline constexpr uint64_t kRootPages = 2;

[[nodiscard]] constexpr uint64_t pages_for(uint64_t bytes) {
    return (bytes + kPageBytes - 1) / kPageBytes;
}

struct PageRange {
    uint64_t first = 0;
    uint64_t count = 0;
};

// Where some bytes are, and what they should be.
struct Pointer {
    uint64_t offset = 0;
    uint64_t bytes = 0;
    uint32_t checksum = 0;

    [[nodiscard]] static Pointer to(std::string_view contents, uint64_t offset);
    [[nodiscard]] static Pointer decode(VarintReader& source);
    void encode(std::string& target) const;

    friend bool operator==(const Pointer&, const Pointer&) = default;
};

class Pages {
  public:
    Pages(std::shared_ptr<Disk> disk, size_t cache_bytes);

    [[nodiscard]] Disk& disk() const { return *disk_; }

    // Says what the CP that was opened uses. The rest is free, and is given back to the disk.
    void adopt(std::vector<PageRange> used);
    // Pads the bytes to whole pages, and writes them to the lowest free place.
    [[nodiscard]] PageRange store(BlockClass block_class, std::string& bytes);
    // The open CP no longer needs these. They are free after release().
    void retire(PageRange range) { retired_.push_back(range); }
    void release();

    // Throws EUCLEAN for damage.
    [[nodiscard]] std::string read(BlockClass block_class, const Pointer& pointer) const;
    [[nodiscard]] std::shared_ptr<const std::string> cached_leaf(const Pointer& pointer);

  private:
    struct Slot {
        Pointer pointer;
        std::shared_ptr<const std::string> bytes;
    };

    void free(PageRange range);

    std::shared_ptr<Disk> disk_;
    std::map<uint64_t, uint64_t> gaps_;  // counts, by first page; all below end_
    uint64_t end_ = kRootPages;
    std::vector<PageRange> retired_;
    std::vector<Slot> cache_;  // a page has one place, by its number
};

}  // namespace qufs::backref
