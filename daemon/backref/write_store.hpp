// SPDX-License-Identifier: GPL-2.0-only
// The open CP's rows of From and To. An update only appends; sorting, and cancelling each reference
// that was both added and removed, wait until somebody looks.
#pragma once

#include <span>
#include <vector>

#include "backref/record.hpp"

namespace qufs::backref {

class WriteStore {
  public:
    void add(const Reference& reference, Cp now) { rows_.push_back({reference, now, Cp::never}); }
    void remove(const Reference& reference, Cp now) {
        rows_.push_back({reference, Cp::start, now});
    }

    [[nodiscard]] size_t size() const { return rows_.size(); }
    // In order, at most one for each reference. Good until the next change.
    [[nodiscard]] std::span<const Record> starting_in(Blocks blocks);

    template <typename Predicate>
    void erase_if(Predicate is_unwanted) {
        std::erase_if(rows_, [&](const Record& row) { return is_unwanted(row.reference); });
        sorted_ = 0;
    }
    void relocate(Blocks from, uint64_t to);
    void clear();

  private:
    void settle();

    std::vector<Record> rows_;
    size_t sorted_ = 0;
};

}  // namespace qufs::backref
