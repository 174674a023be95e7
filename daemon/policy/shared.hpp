// SPDX-License-Identifier: GPL-2.0-only
// Generated content that a container holds beside its origin, for every machine that mounts it.
//
// Its name is QUFS_SHARED_PREFIX, a digest of what it is, a hyphen, and a digest of the origin's
// state. It begins with that name, so that no other file can be passed off as it. It belongs to the
// origin's owner, and only they can read it.
#pragma once

#include <sys/stat.h>

#include "policy/engine.hpp"
#include "policy/recipe.hpp"

namespace qufs::policy {

class Shared {
  public:
    // Empty unless the recipe is for such content.
    [[nodiscard]] static std::optional<Shared> of(const Recipe& recipe, const struct stat& origin);

    // Of the content; empty if the container does not have it.
    [[nodiscard]] std::optional<std::uint64_t> size() const;
    // Appends the content to a file. False if the container does not have it.
    [[nodiscard]] bool fetch(const Options& options, int to) const;
    // Replaces whatever was made from an earlier state. A container that refuses it does without.
    void publish(int content) const;

  private:
    Shared(const Recipe& recipe, const struct stat& origin);

    [[nodiscard]] bool is_genuine(const struct stat& file) const;

    int container_;
    struct stat origin_;
    std::string stem_;  // of the name, up to the state
    std::string name_;
};

}  // namespace qufs::policy
