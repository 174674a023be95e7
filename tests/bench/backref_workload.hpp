// SPDX-License-Identifier: GPL-2.0-only
// The synthetic workload of the Backlog paper, section 6.2.1: a write-anywhere file system of
// mostly small files, with duplicate blocks, snapshots and clones. Each reference is to one block.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <random>

#include "backref/index.hpp"

namespace qufs::bench {

struct BlockOperation {
    backref::Reference reference;
    bool adds;
};

class BlockWorkload {
  public:
    // Makes and deletes snapshots and clones in the index, and returns the open CP's operations.
    [[nodiscard]] std::vector<BlockOperation> next_cp(backref::Index& index, size_t operations);

    // From now on, allocates the blocks that are not marked, in order, and then new ones.
    void reuse(std::vector<bool> in_use);
    [[nodiscard]] uint64_t end() const { return end_; }

  private:
    struct File {
        backref::File number;
        std::vector<uint64_t> blocks;
    };
    using Tree = std::vector<std::shared_ptr<const File>>;

    [[nodiscard]] uint64_t below(uint64_t limit) { return random_() % limit; }
    [[nodiscard]] uint64_t new_block(const Tree& tree);
    void change_a_file(backref::Line line, Tree& tree, std::vector<BlockOperation>& done);
    void rotate_clones(backref::Index& index);
    void rotate_snapshots(backref::Index& index);

    std::mt19937_64 random_{2010};
    std::map<backref::Line, Tree> trees_{{backref::Line::root, {}}};
    std::deque<backref::Snapshot> hourly_;
    std::deque<backref::Snapshot> nightly_;
    Tree newest_hourly_;
    std::vector<bool> in_use_;
    uint64_t next_block_ = 0;
    uint64_t end_ = 0;
    uint64_t files_ = 0;
    uint64_t cps_ = 0;
};

}  // namespace qufs::bench
