// SPDX-License-Identifier: GPL-2.0-only
#include "rules/moves.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::rules {
namespace {

enum class Relation {
    none,
    travels,  // the rule's directory moves
    leaves,   // the tree moves out from under the rule
    enters,   // the tree, or a part of it, comes under the rule
    stays,
};

Relation relate(const std::string& directory, const std::string& from, const std::string& to) {
    if (is_within(directory, from)) {
        return Relation::travels;
    }
    if (is_within(from, directory)) {
        return is_within(to, directory) ? Relation::stays : Relation::leaves;
    }
    return is_within(to, directory) || is_within(directory, to) ? Relation::enters : Relation::none;
}

void authorize(const RuleSet& set, const std::string& from, const std::string& to,
               const Moves::Judge& allows) {
    const auto having = [&](Relation relation) {
        std::vector<const Rule*> found;
        for (const Rule& rule : set.rules) {
            if (rule.kind == Class::access &&
                std::ranges::any_of(rule.directories, [&](const std::string& directory) {
                    return relate(directory, from, to) == relation;
                })) {
                found.push_back(&rule);
            }
        }
        return found;
    };
    const auto require = [&](Relation relation, qufs_edit_kind kind, int refusal) {
        for (const Rule* rule : having(relation)) {
            if (!allows(*rule, kind)) {
                throw Error(refusal, fmt::format("rule {} forbids moving {} to {}", rule->id,
                                                 quote(from), quote(to)));
            }
        }
    };
    require(Relation::travels, QUFS_EDIT_RENAME, EROFS);
    require(Relation::leaves, QUFS_EDIT_RENAME, EXDEV);
    require(Relation::enters, QUFS_EDIT_CREATE, EXDEV);
    // A rule that the tree enters is deeper than those that stay over it, and may override them.
    if (!having(Relation::enters).empty()) {
        require(Relation::stays, QUFS_EDIT_RENAME, EXDEV);
    }
}

Rule* find(RuleSet& set, uint32_t id) {
    const auto rule = std::ranges::find(set.rules, id, &Rule::id);
    return rule == set.rules.end() ? nullptr : &*rule;
}

}  // namespace

std::vector<Moves::Step> Moves::plan(const RuleSet& set, const Move& move) {
    std::vector<Step> steps;
    const auto follow = [&](const std::string& from, const std::string& to) {
        const size_t before = steps.size();
        for (const Rule& rule : set.rules) {
            for (const std::string& directory : rule.directories) {
                if (rule.kind == Class::access && is_within(directory, from)) {
                    steps.push_back({rule.id, directory, to + directory.substr(from.size())});
                }
            }
        }
        return steps.size() > before;
    };
    const bool outward = follow(move.from, move.to);
    // Each tree would for a moment be under the other's rules, which might win over its own.
    if (move.exchange && follow(move.to, move.from) && outward) {
        throw Error(EINVAL, fmt::format("{} and {} both have rules, and cannot be exchanged",
                                        quote(move.from), quote(move.to)));
    }
    return steps;
}

void Moves::begin(const Move& move, const Judge& allows) {
    const std::shared_ptr<const RuleSet> judged = book_.current();
    authorize(*judged, move.from, move.to, allows);
    if (move.exchange) {
        authorize(*judged, move.to, move.from, allows);
    }
    if (plan(*judged, move).empty()) {
        return;
    }
    Pending pending{move, {}};
    book_.change([&](RuleSet& set) {
        if (set.next_id != judged->next_id) {
            throw Error(ESTALE, "a rule was added meanwhile");
        }
        pending.steps = plan(set, move);
        for (const Step& step : pending.steps) {
            find(set, step.rule)->directories.push_back(step.to);
        }
    });
    const std::scoped_lock lock(mutex_);
    pending_.push_back(std::move(pending));
}

void Moves::end(const Move& move, bool happened) {
    std::vector<Step> steps;
    {
        const std::scoped_lock lock(mutex_);
        const auto pending = std::ranges::find(pending_, move, &Pending::move);
        if (pending == pending_.end()) {
            return;
        }
        steps = std::move(pending->steps);
        pending_.erase(pending);
    }
    // Overlapping moves may list a name twice. Each takes away one mention, and never the last.
    book_.change([&](RuleSet& set) {
        for (const Step& step : steps) {
            Rule* rule = find(set, step.rule);
            if (rule == nullptr || rule->directories.size() < 2) {
                continue;
            }
            const auto loser = std::ranges::find(rule->directories, happened ? step.from : step.to);
            if (loser != rule->directories.end()) {
                rule->directories.erase(loser);
            }
        }
    });
}

void settle_moves(RuleSet& set, const std::function<bool(const std::string&)>& exists) {
    for (Rule& rule : set.rules) {
        if (rule.directories.size() < 2) {
            continue;
        }
        std::vector<std::string> kept;
        for (const std::string& directory : rule.directories) {
            if (std::ranges::count(kept, directory) == 0 && exists(directory)) {
                kept.push_back(directory);
            }
        }
        if (!kept.empty()) {
            rule.directories = std::move(kept);
        }
    }
}

}  // namespace qufs::rules
