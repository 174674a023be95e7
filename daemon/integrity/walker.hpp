// SPDX-License-Identifier: GPL-2.0-only
// The regular files of a tree in the lower, depth first and in the order of their names, so that a
// path says how far a walk has come. What cannot be listed is passed over.
#pragma once

#include <optional>

#include "io/file.hpp"

namespace qufs::integrity {

class Walker {
  public:
    // The descriptor is borrowed. The walk starts past the file `after`, if that is given.
    Walker(int lower, const std::string& top, std::string after = {});

    [[nodiscard]] std::optional<std::string> next();

  private:
    struct Level {
        std::string path;
        std::vector<DirectoryEntry> rest;  // the next is last
    };

    void enter(const std::string& path);

    int lower_;
    std::string after_;
    std::vector<Level> levels_;
};

}  // namespace qufs::integrity
