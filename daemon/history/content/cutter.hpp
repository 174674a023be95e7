// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/content/past.hpp"

namespace qufs::history {

// Of a content that borrows. A 4 KiB write overwrites at most two.
inline constexpr uint64_t kBlockBytes = uint64_t{16} << 10;

// Divides a file into chunks or blocks, and holes. Where one ends depends only on its own bytes and
// on the next kBlockBytes, and not on which zeros the lower holds as holes.
class Cutter {
  public:
    struct Cut {
        uint64_t length = 0;
        std::string_view bytes;  // empty for a hole; valid until the next call
    };

    Cutter(Past& past, uint64_t size, bool blocks) : past_(past), size_(size), blocks_(blocks) {}

    // The offset is where an earlier cut ended, and is below the size.
    [[nodiscard]] Cut cut(uint64_t offset);

  private:
    // At least this much, or up to the end.
    [[nodiscard]] std::string_view view(uint64_t offset, size_t length);
    [[nodiscard]] uint64_t end_of_zeros(uint64_t offset);

    Past& past_;
    uint64_t size_;
    bool blocks_;
    uint64_t buffer_start_ = 0;
    std::string buffer_;
};

}  // namespace qufs::history
