// SPDX-License-Identifier: GPL-2.0-only
// The language of the select policy: one case is a list of conditions and outcomes.
#pragma once

#include "common/conditions.hpp"

namespace qufs::plugin {

struct Case {
    std::string text;  // as it was given
    Conditions conditions;
    std::string file = "*";
    std::string name;  // a template; empty for the default name
    bool editable = true;
    bool hide = false;
    bool withhold = false;
    bool also = false;

    [[nodiscard]] bool accepts(const char* representation) const;
    [[nodiscard]] std::string name_for(const Call& call, const std::string& representation) const;
};

// Throws if a setting is wrong, quoting the mistake and listing what is valid.
[[nodiscard]] std::vector<Case> parse_table(const Setup& setup);

}  // namespace qufs::plugin
