// SPDX-License-Identifier: GPL-2.0-only
// A mount's rules, as a value. Paths are normal, and start at the mount's root.
#pragma once

#include <qufs/upcall.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "io/json.hpp"
#include "policy/binding.hpp"

namespace qufs::rules {

// A file is governed by one rule of each class. The module knows only those for access.
enum class Class : uint8_t { access, versioning, protection };

struct Rule {
    uint32_t id = 0;  // never reused; a later rule has a greater id
    // One path, except while the directory is being renamed: then the rule holds at both names.
    std::vector<std::string> directories;
    std::string glob;
    policy::Binding binding;
    // What the policy last said of itself, so that the rule stays the same if the policy is lost.
    bool renames = false;
    std::vector<std::string> views;
    Class kind = Class::access;
    bool is_open = false;  // its policy guards nothing, as it says each time that it is loaded

    bool operator==(const Rule&) const = default;
};

// What QUFS_IOC_LOAD_RULES takes.
struct Table {
    std::vector<qufs_rule_directory> directories;
    std::vector<qufs_rule> rules;
    std::vector<qufs_view_word> views;
};

// Half of the module's limit, so that every rule can be at two names during a rename.
inline constexpr size_t kRulesMax = QUFS_RULES_MAX / 2;

struct RuleSet {
    std::vector<Rule> rules;  // by id
    uint32_t next_id = 1;

    [[nodiscard]] const Rule* find(uint32_t id) const;

    // The rules over a directory, in order of precedence: the deepest, then the latest.
    [[nodiscard]] std::vector<const Rule*> over(std::string_view directory,
                                                Class kind = Class::access) const;

    // Gives the rule its id. It replaces a rule that is the same in all else.
    const Rule& add(Rule rule);

    // Throws if the module would refuse the rules.
    [[nodiscard]] Table table() const;
};

// The first of the rules whose glob matches, or null.
[[nodiscard]] const Rule* match(const std::vector<const Rule*>& rules, std::string_view name);

// Throws EINVAL for a glob that can never match, or that would not mean what it seems to.
void check_glob(std::string_view glob);

[[nodiscard]] Json to_json(const policy::Binding& binding);
[[nodiscard]] policy::Binding binding_from_json(const Json& object);
[[nodiscard]] Json to_json(const RuleSet& set);
[[nodiscard]] RuleSet rules_from_json(const Json& content);

}  // namespace qufs::rules
