// SPDX-License-Identifier: GPL-2.0-only
// The tree of a content. Where a node ends depends only on its own entries, so equal bytes give
// equal trees, and a change replaces only the nodes above it.
#pragma once

#include "history/content/content.hpp"

namespace qufs::history {

// A stretch of a content, and the part that holds it.
struct Extent {
    uint64_t start = 0;
    uint64_t length = 0;
    Part part;

    [[nodiscard]] uint64_t end() const { return start + length; }
    [[nodiscard]] bool hole() const { return part.name == store::Name{}; }
};

// Remembers the way to the last offset, so that reading in order loads each node once.
class TreeReader {
  public:
    TreeReader(const store::Store& store, const Content& content);

    // What holds the offset, which is below the size, at this height or the root's if that is
    // less. Throws EIO for a missing or damaged node.
    [[nodiscard]] Extent at(uint64_t offset, uint8_t height = 0);

  private:
    const store::Store& store_;
    Extent root_;
    std::vector<std::vector<Extent>> nodes_;  // by the height of their entries
};

class TreeBuilder {
  public:
    TreeBuilder(store::Store& store, bool borrows) : store_(store), borrows_(borrows) {}

    // The greatest height that add() takes now.
    [[nodiscard]] uint8_t open_height() const;
    // A node must be from another tree, and not from its right edge.
    void add(uint64_t length, Part part);
    [[nodiscard]] Content finish();

  private:
    [[nodiscard]] Extent close(uint8_t height);

    store::Store& store_;
    bool borrows_;
    std::vector<std::vector<Extent>> pending_;  // by height; their starts are unused
};

}  // namespace qufs::history
