// SPDX-License-Identifier: GPL-2.0-only
// Reads several runs, and rows of the write store, as one joined table.
#pragma once

#include <array>
#include <deque>

#include "backref/leaf.hpp"
#include "backref/run.hpp"

namespace qufs::backref {

// It holds a leaf of each run, and one set of kin. Using one again saves its allocations.
class Merger {
  public:
    explicit Merger(Pages& pages) : pages_(pages) {}

    // Begins afresh, to read the records that overlap these blocks.
    void start(Blocks wanted);
    // Sources must stay as they are until the last next().
    void add(std::vector<Run>& runs);
    void add(std::span<const Record> rows);

    // The next set of kin, joined; empty at the end.
    [[nodiscard]] std::span<const Record> next();

  private:
    struct Cursor {
        std::span<const Record> ready;
        // What remains: of a run, or else of the rows.
        const Run* run = nullptr;
        std::span<const Leaf> leaves;
        std::shared_ptr<const std::string> leaf;
        LeafReader reader;
        std::span<const Record> rows;
        std::array<Record, kGroupRecords> decoded;
    };

    [[nodiscard]] Cursor& new_cursor();
    void add(const Run& run, const std::vector<Leaf>& leaves);
    void enter(Cursor& cursor);
    [[nodiscard]] bool refill(Cursor& cursor);
    [[nodiscard]] bool refill_from_rows(Cursor& cursor) const;
    [[nodiscard]] bool open_leaf(Cursor& cursor);
    void advance();

    Pages& pages_;
    Blocks wanted_;
    std::deque<Cursor> cursors_;
    std::vector<Cursor*> heap_;  // those with a record ready, the lowest first
    size_t used_ = 0;
    std::vector<Record> kin_;
};

}  // namespace qufs::backref
