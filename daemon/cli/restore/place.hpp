// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/restore/tree.hpp"
#include "io/fd.hpp"

namespace qufs::cli {

// A name in the live tree, and what is there.
struct Place {
    int directory;  // borrowed; -1 in a dry run, if it is yet to be made
    std::string name;
    std::string path;
    const Node* present = nullptr;  // what history has there now, if that is known
    Fd file{};                      // O_PATH; empty if the name is free
    struct stat status {};

    void look();  // sets the file and its status

    [[nodiscard]] bool is(const Node& node) const;  // that very file, whatever its bytes are now
    [[nodiscard]] bool holds(int other) const;
    [[nodiscard]] bool is_ours() const;  // the caller is its owner, or root
    [[nodiscard]] std::string target() const;
    [[nodiscard]] Fd try_open(int flags) const;
    void require_writable_directory() const;
};

[[nodiscard]] bool may_write(int file);

}  // namespace qufs::cli
