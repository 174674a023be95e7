// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "differential/tree.hpp"
#include "io/json.hpp"
#include "support/guest.hpp"

namespace qufs::test {

namespace fs = std::filesystem;
using Catch::Contains;
using Strings = std::vector<std::string>;

// Runs the CLI's code in a forked process, since starting a program is slow under emulation.
Outcome call_qufs(const Command& arguments, const Path& directory = "/",
                  const User& user = root_user);

// A mount with no set-up. Paths are from its root.
struct Workspace {
    explicit Workspace(LowerType type = LowerType::ext4) : lower(type), mount(lower) {}

    std::string sh(const std::string& script, const User& user = root_user) const;
    // As Mount's, but by call_qufs(). Scripts run the installed program.
    Outcome try_qufs(const Command& arguments, const User& user = root_user) const;
    std::string qufs(const Command& arguments, const User& user = root_user) const;
    [[nodiscard]] Json json(Command arguments, const User& user = root_user) const;
    // Checks that the command exits with 1 and gives this reason.
    void check_fails(const Command& arguments, const std::string& reason,
                     const User& user = root_user) const;
    // By `qufs log` and `qufs cat`.
    [[nodiscard]] Strings versions(const std::string& path) const;

    Lower lower;
    Mount mount;
};

// The present, for --at.
std::string this_moment();

// The "path" of each item.
Strings paths_in(const Json& items);

struct stat lstat_of(const Path& path);

// Real source files, with one of each kind of file and attribute among them.
void make_source_tree(const Path& root);

// Everything about a tree but its inode numbers and its change and recent access times.
class Likeness {
  public:
    explicit Likeness(const Path& root);

    void check_equals(const Path& root) const;

  private:
    differential::Survey survey_;
};

}  // namespace qufs::test
