// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/restore/tree.hpp"
#include "io/fd.hpp"

namespace qufs::cli {

// A directory on the disk. Files of the same size and times count as having the same bytes.
class DirectoryTree : public Tree {
  public:
    explicit DirectoryTree(Fd top) : top_(std::move(top)) {}

    [[nodiscard]] std::vector<Node> list(const std::string& path) override;
    [[nodiscard]] Reader open(const Node& file) override;

  private:
    Fd top_;
};

}  // namespace qufs::cli
