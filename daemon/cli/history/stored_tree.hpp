// SPDX-License-Identifier: GPL-2.0-only
// Trees that are read straight from a History, which they borrow. Nothing is redacted.
#pragma once

#include "cli/restore/tree.hpp"
#include "history/history.hpp"

namespace qufs::cli {

class StoredTree : public Tree {
  public:
    StoredTree(history::History& history, history::When when) : history_(history), when_(when) {}

    [[nodiscard]] Node top();
    [[nodiscard]] std::vector<Node> list(const std::string& path) override;
    [[nodiscard]] Reader open(const Node& file) override;

  private:
    history::History& history_;
    history::When when_;
};

// As the view "versions": each name that ever was is a directory, which holds its versions.
class VersionTree : public Tree {
  public:
    explicit VersionTree(history::History& history) : history_(history) {}

    // For the caller alone, since the directories that once guarded the files are not there.
    [[nodiscard]] static Node directory();
    [[nodiscard]] std::vector<Node> list(const std::string& path) override;
    [[nodiscard]] Reader open(const Node& file) override;

  private:
    history::History& history_;
};

}  // namespace qufs::cli
