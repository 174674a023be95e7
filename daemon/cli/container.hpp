// SPDX-License-Identifier: GPL-2.0-only
// Making and dissolving containers, with ordinary system calls on directories as they are stored.
//
// Files are only ever renamed, and never over another, so at every instant each is in exactly one
// place. A failure undoes the steps before it; a crash leaves files in either place, all intact.
#pragma once

#include <string>
#include <vector>

namespace qufs::cli {

struct Representation {
    int directory;  // borrowed
    std::string name;
};

void make_container(int parent, const std::string& container, const std::string& policy_text,
                    const std::vector<Representation>& files);

// Moves the representations into the parent, and returns their names. With `dry_run` it only checks
// that the names are free.
std::vector<std::string> dissolve_container(int parent, const std::string& container, bool dry_run);

}  // namespace qufs::cli
