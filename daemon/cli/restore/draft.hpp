// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/restore/tree.hpp"
#include "io/fd.hpp"

namespace qufs::cli {

// A file in the making, which gets its name in one step once it is whole. A regular file has no
// name until then, where the file system allows; others have a temporary one. Destroying a draft
// that was not published leaves nothing behind. The directory is borrowed.
class Draft {
  public:
    // An empty file of the node's type, which is not a directory, that only its owner can use.
    Draft(int directory, const Node& node);
    // Another name for the file that this O_PATH descriptor is of.
    Draft(int directory, Fd existing);
    Draft(const Draft&) = delete;
    Draft& operator=(const Draft&) = delete;
    ~Draft();

    // A new regular file is open for reading and writing; the rest are O_PATH.
    [[nodiscard]] int file() const { return file_.get(); }

    void publish(const std::string& name);  // throws EEXIST rather than replace anything
    void replace(const std::string& name);

  private:
    void link_as(const std::string& name) const;

    int directory_;
    Fd file_;
    std::string temporary_;  // its name, if it has one
};

// Makes a directory that only its owner can use, and returns it as O_PATH.
[[nodiscard]] Fd make_directory(int parent, const std::string& name);

}  // namespace qufs::cli
