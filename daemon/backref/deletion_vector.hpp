// SPDX-License-Identifier: GPL-2.0-only
// What has been erased from one run, which cannot itself be changed.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "backref/record.hpp"
#include "io/varint.hpp"

namespace qufs::backref {

class DeletionVector {
  public:
    DeletionVector() = default;
    explicit DeletionVector(VarintReader& bytes);
    void encode(std::string& bytes) const;

    // Hides each extent that overlaps the blocks: of one file, or of all.
    void add(Blocks blocks, std::optional<File> file);
    [[nodiscard]] bool hides(const Reference& reference) const;
    [[nodiscard]] size_t size() const { return ends_.size(); }

  private:
    [[nodiscard]] bool overlaps(Blocks blocks, std::optional<File> file) const;

    // By file and first block. One file's ranges never touch.
    std::map<std::pair<std::optional<File>, uint64_t>, uint64_t> ends_;
};

}  // namespace qufs::backref
