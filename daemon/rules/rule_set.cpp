// SPDX-License-Identifier: GPL-2.0-only
#include "rules/rule_set.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>
#include <array>
#include <map>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::rules {
namespace {

constexpr std::array kClassNames{"access", "versioning", "protection"};

// Builds the tree of directories in a table.
class DirectoryTree {
  public:
    explicit DirectoryTree(std::vector<qufs_rule_directory>& entries) : entries_(entries) {
        entries_.emplace_back();
    }

    uint32_t add(std::string_view path) {
        const auto names = split(path, "/");
        if (names.size() > QUFS_RULE_DEPTH_MAX) {
            throw Error(ENAMETOOLONG,
                        fmt::format("a rule's directory may be {} levels deep, and {} is {}",
                                    QUFS_RULE_DEPTH_MAX, quote(path), names.size()));
        }
        uint32_t index = 0;
        for (const std::string_view name : names) {
            const auto [child, is_new] = children_.try_emplace({index, name}, entries_.size());
            if (is_new) {
                entries_.emplace_back().parent = index;
                name.copy(entries_.back().name, QUFS_NAME_MAX);
            }
            index = child->second;
        }
        return index;
    }

  private:
    std::vector<qufs_rule_directory>& entries_;
    std::map<std::pair<uint32_t, std::string_view>, uint32_t> children_;
};

void check_directory(const std::string& path) {
    std::string normal = "/";
    for (const std::string_view name : split(path, "/")) {
        if (name != "." && name != ".." && name.size() <= QUFS_NAME_MAX) {
            normal = join_path(normal, name);
        }
    }
    if (path != normal || path.find('\0') != std::string::npos) {
        throw Error(EINVAL, fmt::format("{} is not a path like \"/a/b\"", quote(path)));
    }
}

uint32_t id_from_json(const Json& value, uint32_t after) {
    if (value.integer() <= after || value.integer() > UINT32_MAX) {
        throw Error(EINVAL, fmt::format("the id {} is out of order", value.integer()));
    }
    return static_cast<uint32_t>(value.integer());
}

Rule rule_from_json(const Json& object, uint32_t previous_id) {
    Rule rule;
    rule.id = id_from_json(object["id"], previous_id);
    for (const Json& directory : object["directories"].items()) {
        check_directory(rule.directories.emplace_back(directory.string()));
    }
    if (rule.directories.empty()) {
        throw Error(EINVAL, fmt::format("rule {} has no directory", rule.id));
    }
    rule.glob = object["glob"].string();
    check_glob(rule.glob);
    rule.binding = binding_from_json(object);
    rule.renames = object["renames"].boolean();
    for (const Json& view : object["views"].items()) {
        rule.views.push_back(view.string());
    }
    if (object.has("class")) {
        const std::string& name = object["class"].string();
        const auto* known = std::ranges::find(kClassNames, name);
        if (known == kClassNames.end()) {
            throw_unknown("class of rule", name, {kClassNames.begin(), kClassNames.end()});
        }
        rule.kind = static_cast<Class>(known - kClassNames.begin());
    }
    return rule;
}

// The length of the element that starts a glob, or 0 if it has no end.
size_t element_length(std::string_view glob) {
    if (glob.front() == '\\') {
        return glob.size() > 1 ? 2 : 0;
    }
    if (glob.front() != '[') {
        return 1;
    }
    const size_t first = glob.starts_with("[!") || glob.starts_with("[^") ? 2 : 1;
    const size_t end = glob.find(']', first + 1);
    return end == std::string_view::npos ? 0 : end + 1;
}

const char* glob_fault(std::string_view glob) {
    if (glob.empty() || glob.size() > QUFS_NAME_MAX || glob.find('\0') != std::string_view::npos) {
        return "must have 1 to 255 bytes";
    }
    if (glob.find('/') != std::string_view::npos) {
        return "has a slash, but is matched against file names, at any depth";
    }
    while (!glob.empty()) {
        const std::string_view element = glob.substr(0, element_length(glob));
        if (element.empty()) {
            return glob.front() == '[' ? "has a [ with no ]" : "ends in a backslash";
        }
        if (element == "{" && glob.find(',') < glob.find('}')) {
            return "has alternatives in braces: add a rule for each";
        }
        const auto is_ascii = [](char byte) { return static_cast<unsigned char>(byte) < 0x80; };
        if (element.front() == '[' && (element.find("[:", 1) != std::string_view::npos ||
                                       !std::ranges::all_of(element, is_ascii))) {
            return "has a set that is not a list of ASCII characters and ranges";
        }
        glob.remove_prefix(element.size());
    }
    return nullptr;
}

}  // namespace

const Rule* RuleSet::find(uint32_t id) const {
    const auto rule = std::ranges::lower_bound(rules, id, {}, &Rule::id);
    return rule != rules.end() && rule->id == id ? &*rule : nullptr;
}

std::vector<const Rule*> RuleSet::over(std::string_view directory, Class kind) const {
    std::map<std::pair<size_t, uint32_t>, const Rule*, std::greater<>> ranked;
    for (const Rule& rule : rules) {
        for (const std::string& place : rule.directories) {
            if (rule.kind == kind && is_within(directory, place)) {
                ranked[{place.size(), rule.id}] = &rule;
            }
        }
    }
    std::vector<const Rule*> result;
    result.reserve(ranked.size());
    for (const auto& [rank, rule] : ranked) {
        result.push_back(rule);
    }
    return result;
}

const Rule& RuleSet::add(Rule rule) {
    check_glob(rule.glob);
    check_directory(rule.directories.at(0));
    std::erase_if(rules, [&](const Rule& other) {
        return other.directories == rule.directories && other.glob == rule.glob &&
               other.binding == rule.binding;
    });
    if (rules.size() >= kRulesMax || next_id == UINT32_MAX) {
        throw Error(ENOSPC, fmt::format("a mount may have {} rules", kRulesMax));
    }
    rule.id = next_id++;
    return rules.emplace_back(std::move(rule));
}

Table RuleSet::table() const {
    Table table;
    DirectoryTree tree(table.directories);
    for (const Rule& rule : rules) {
        if (rule.kind != Class::access) {
            continue;
        }
        for (const std::string& directory : rule.directories) {
            qufs_rule& entry = table.rules.emplace_back();
            entry.id = rule.id;
            entry.directory = tree.add(directory);
            entry.flags =
                (rule.renames ? QUFS_RULE_RENAMES : 0) | (rule.is_open ? QUFS_RULE_OPEN : 0);
            rule.glob.copy(entry.glob, QUFS_NAME_MAX);
        }
    }
    std::ranges::reverse(table.rules);  // the first in the table wins
    if (table.rules.size() > QUFS_RULES_MAX) {
        throw Error(ENOSPC, fmt::format("the module takes {} rules at most", QUFS_RULES_MAX));
    }
    return table;
}

const Rule* match(const std::vector<const Rule*>& rules, std::string_view name) {
    const auto found = std::ranges::find_if(rules, [&](const Rule* rule) {
        return qufs_glob_match(rule->glob.c_str(), name.data(), name.size());
    });
    return found == rules.end() ? nullptr : *found;
}

void check_glob(std::string_view glob) {
    if (const char* fault = glob_fault(glob)) {
        throw Error(EINVAL, fmt::format("the glob {} {}; valid: *, ?, [a-z], [!a-z], and \\ before "
                                        "a character to take it as it is",
                                        quote(glob), fault));
    }
}

Json to_json(const policy::Binding& binding) {
    Json settings = Json::array();
    for (const policy::Setting& setting : binding.settings) {
        settings.push(Json::object({{"key", setting.key}, {"value", setting.value}}));
    }
    return Json::object({{"policy", binding.policy}, {"settings", settings}});
}

policy::Binding binding_from_json(const Json& object) {
    policy::Binding binding{object["policy"].string(), {}};
    for (const Json& setting : object["settings"].items()) {
        binding.settings.push_back({setting["key"].string(), setting["value"].string()});
    }
    return binding;
}

Json to_json(const RuleSet& set) {
    Json rules = Json::array();
    for (const Rule& rule : set.rules) {
        rules.push(Json::object({{"id", rule.id},
                                 {"directories", rule.directories},
                                 {"glob", rule.glob},
                                 {"policy", rule.binding.policy},
                                 {"settings", to_json(rule.binding)["settings"]},
                                 {"renames", rule.renames},
                                 {"views", rule.views},
                                 {"class", kClassNames.at(static_cast<size_t>(rule.kind))}}));
    }
    return Json::object({{"next_id", set.next_id}, {"rules", rules}});
}

RuleSet rules_from_json(const Json& content) {
    RuleSet set;
    uint32_t last_id = 0;
    for (const Json& object : content["rules"].items()) {
        last_id = set.rules.emplace_back(rule_from_json(object, last_id)).id;
    }
    set.next_id = id_from_json(content["next_id"], last_id);
    return set;
}

}  // namespace qufs::rules
