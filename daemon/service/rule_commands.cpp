// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/commands.hpp"

namespace qufs::service {
namespace {

using rules::Rule;
using rules::RuleSet;

// Throws if there are none, and lists those that could have been meant.
std::vector<uint32_t> choose_rules(const Call& call, const RuleSet& set) {
    const bool by_id = call.arguments.has("id");
    const std::string& wanted = call.arguments[by_id ? "id" : "glob"].string();
    std::vector<uint32_t> chosen;
    std::vector<std::string> others;
    for (const Rule& rule : set.rules) {
        if (!by_id && std::ranges::count(rule.directories, call.request.path) == 0) {
            continue;
        }
        if (std::string name = by_id ? std::to_string(rule.id) : rule.glob; name == wanted) {
            chosen.push_back(rule.id);
        } else {
            others.push_back(std::move(name));
        }
    }
    if (chosen.empty()) {
        throw_unknown(by_id ? "rule id" : fmt::format("rule in {}:", quote(call.request.path)),
                      wanted, others);
    }
    return chosen;
}

void note_change(const Call& call, std::string_view verb, const Rule& rule) {
    if (rule.kind == rules::Class::protection) {
        call.parts.guardian.reconsider(rule.directories.front());
    }
    call.parts.log.info(fmt::format("user {} {} rule {}: {} {} {}", call.request.uid, verb, rule.id,
                                    quote(rule.directories.front()), quote(rule.glob),
                                    quote(rule.binding.policy)));
}

}  // namespace

Json rule_to_json(const Call& call, const Rule& rule) {
    const auto over_here = std::ranges::find_if(rule.directories, [&](const auto& directory) {
        return is_within(call.request.path, directory);
    });
    Json object = Json::object(
        {{"id", rule.id},
         {"directory", over_here != rule.directories.end() ? *over_here : rule.directories.front()},
         {"glob", rule.glob},
         {"policy", rule.binding.policy}});
    if (rule.is_open) {
        object.set("open", true);
    }
    if (call.is_admin()) {
        object.set("settings", rules::to_json(rule.binding)["settings"]);
    }
    return object;
}

Json rule_add(const Call& call) {
    Rule rule;
    rule.directories = {call.request.path};
    rule.glob = call.arguments["glob"].string();
    rule.binding = rules::binding_from_json(call.arguments["binding"]);
    rules::check_glob(rule.glob);
    policy::Description description = call.parts.engine.describe(rule.binding);
    rule.renames = description.renames;
    rule.is_open = description.is_open;
    rule.views = std::move(description.views);
    rule.kind = description.versioning ? rules::Class::versioning : rules::Class::access;
    if (description.protecting) {
        rule.kind = rules::Class::protection;
        call.parts.guardian.enable();
    }

    if (rule.kind == rules::Class::versioning) {
        call.parts.keeper.settle();
    }
    if (description.caches) {
        call.parts.fetcher.listen();
    }
    call.parts.book.change([&](RuleSet& set) { rule.id = set.add(rule).id; });
    note_change(call, "added", rule);
    return Json::object({{"rule", rule_to_json(call, rule)}});
}

// Other users see only the rules over a directory that they can reach.
Json rule_list(const Call& call) {
    const auto set = call.parts.book.current();
    const auto is_over_here = [&](const auto& place) {
        return is_within(call.request.path, place);
    };
    Json list = Json::array();
    for (const Rule& rule : set->rules) {
        if (call.is_admin() || std::ranges::any_of(rule.directories, is_over_here)) {
            list.push(rule_to_json(call, rule));
        }
    }
    return Json::object({{"rules", list}});
}

Json rule_remove(const Call& call) {
    std::vector<Rule> removed;
    const auto remove = [&](RuleSet& set) {
        for (const uint32_t id : choose_rules(call, set)) {
            removed.push_back(*set.find(id));
            std::erase_if(set.rules, [&](const Rule& rule) { return rule.id == id; });
        }
    };
    const bool dry_run = call.arguments["dry_run"].boolean();
    RuleSet copy = *call.parts.book.current();
    remove(copy);
    if (!dry_run) {
        if (std::ranges::count(removed, rules::Class::versioning, &Rule::kind) != 0) {
            call.parts.keeper.settle();
        }
        removed.clear();
        call.parts.book.change(remove);
    }
    Json list = Json::array();
    for (const Rule& rule : removed) {
        list.push(rule_to_json(call, rule));
        if (!dry_run) {
            note_change(call, "removed", rule);
        }
    }
    return Json::object({{"removed", list}, {"dry_run", dry_run}});
}

}  // namespace qufs::service
