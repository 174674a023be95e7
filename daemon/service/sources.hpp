// SPDX-License-Identifier: GPL-2.0-only
// The sources in one lower directory, found as the module would find them.
#pragma once

#include <optional>

#include "io/file.hpp"
#include "policy/answer.hpp"
#include "rules/rule_set.hpp"

namespace qufs::service {

struct FoundSource {
    Fd descriptor;
    const rules::Rule* rule = nullptr;
    policy::Source source;
};

// Borrows the descriptor and the rules.
class Sources {
  public:
    Sources(int directory, std::string path, bool is_container, const rules::RuleSet& rules);

    // Empty if the entry is no source, or has gone. Its type may be DT_UNKNOWN.
    [[nodiscard]] std::optional<FoundSource> open(const DirectoryEntry& entry) const;

  private:
    int directory_;
    std::string path_;
    bool is_container_;
    std::vector<const rules::Rule*> rules_;
};

}  // namespace qufs::service
