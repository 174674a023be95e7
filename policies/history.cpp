// SPDX-License-Identifier: GPL-2.0-only
// Says whether the edits of a rule's files yield versions.
#include <qufs/policy.hpp>

#include "io/text.hpp"

using namespace qufs::plugin;

class History {
  public:
    explicit History(const Setup& setup) {
        if (setup.settings().size() != 1) {
            throw std::invalid_argument("it takes one setting: keep=yes or keep=no");
        }
        const auto& [key, value] = setup.settings().front();
        if (std::string_view(key) != "keep") {
            qufs::throw_unknown("setting", key, {"keep"});
        }
        keeps_ = std::string_view(value) == "yes";
        if (!keeps_ && std::string_view(value) != "no") {
            qufs::throw_unknown("value of keep", value, {"yes", "no"});
        }
    }

    [[nodiscard]] bool edit(const Call& /*call*/, const Edit& /*edit*/) const { return keeps_; }

  private:
    bool keeps_ = true;
};

QUFS_POLICY(History, .summary = "keeps files out of history, or in it",
            .flags = QUFS_POLICY_ANY_FILE | QUFS_POLICY_VERSIONING);
