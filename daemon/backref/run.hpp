// SPDX-License-Identifier: GPL-2.0-only
// A run: sorted records of one table and one partition, packed into leaves and never changed. Its
// summary, which follows the last leaf, points to each leaf and has the Bloom filter.
#pragma once

#include <optional>

#include "backref/bloom.hpp"
#include "backref/deletion_vector.hpp"
#include "backref/leaf.hpp"
#include "backref/pages.hpp"

namespace qufs::backref {

struct Leaf {
    Pointer pointer;
    Blocks span;
    uint64_t reach = 0;  // the highest end in this leaf or an earlier one
};

struct Summary {
    std::vector<Leaf> leaves;
    Bloom bloom;
};

struct Run {
    Blocks span;
    std::optional<Summary> loaded{};  // by the first query that needs it
    Table table = Table::from;
    uint64_t records = 0;
    std::vector<PageRange> pages{};
    Pointer summary_pointer{};
    DeletionVector deleted{};

    [[nodiscard]] static Run decode(VarintReader& bytes);
    void encode(std::string& bytes) const;

    [[nodiscard]] Summary read_summary(const Pages& disk) const;
    [[nodiscard]] const Summary& summary(const Pages& disk) {
        return loaded ? *loaded : loaded.emplace(read_summary(disk));
    }
    [[nodiscard]] bool may_overlap(Blocks blocks, const Pages& disk) {
        return span.overlaps(blocks) && summary(disk).bloom.may_overlap(blocks);
    }
};

// Builds a run from the bottom up, with no reads.
class RunWriter {
  public:
    RunWriter(Pages& pages, Table table) : pages_(pages), run_{.span = {}, .table = table} {}

    // In order.
    void add(const Record& record);
    // Appends the run, unless it is empty.
    void finish(std::vector<Run>& runs) &&;

  private:
    void end_group();
    void end_leaf();
    [[nodiscard]] uint64_t write_batch();

    Pages& pages_;
    Run run_;
    Summary summary_;
    std::vector<Blocks> extents_;  // for the filter
    std::vector<Record> group_;
    LeafWriter leaf_;
    std::string batch_;  // leaves that have no place yet
};

}  // namespace qufs::backref
