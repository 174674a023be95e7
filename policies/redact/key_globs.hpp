// SPDX-License-Identifier: GPL-2.0-only
// A list of globs over key paths, such as "db.*.password". Dots and colons divide both globs and
// keys into parts, and a glob matches a path that ends in its parts, in any letter case.
//
// Matching is incremental, so that a key costs the same at any depth: a Progress has one bit for
// each part of each glob, set if the path so far ends in that glob's parts up to this one.
#pragma once

#include <re2/set.h>

#include <bitset>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::redact {

class KeyGlobs {
  public:
    static constexpr size_t max_parts = 256;
    using Progress = std::bitset<max_parts>;

    KeyGlobs() = default;
    // `setting` names the list in errors.
    KeyGlobs(std::string_view setting, const std::vector<std::string>& globs);

    [[nodiscard]] bool empty() const { return !parts_; }

    // Extends a path by a key, and tells whether a glob matched within that key. Afterwards
    // `progress` holds only the globs that are still unfinished.
    bool advance(Progress& progress, std::string_view key) const;

    [[nodiscard]] bool matches(std::string_view key) const {
        Progress progress;
        return advance(progress, key);
    }

  private:
    std::unique_ptr<RE2::Set> parts_;
    Progress first_;
    Progress last_;
};

}  // namespace qufs::redact
