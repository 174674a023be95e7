// SPDX-License-Identifier: GPL-2.0-only
// The rules in force, and the view words. Keeps three copies in step: the file, the daemon's and
// the module's. A change reaches them in that order, so the module never asks about a rule that a
// crash could lose.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <set>

#include "io/log.hpp"
#include "rules/rule_set.hpp"
#include "state/directory.hpp"

namespace qufs::rules {

// Thread-safe.
class Book {
  public:
    // Any user can write a policy file, so the words of those may fill only part of the table.
    static constexpr size_t kLearnedViewsMax = 32;

    using Loader = std::function<void(const Table&)>;

    // Throws if the rules are damaged. The module has none until start().
    Book(state::Directory& directory, Logger& log, Loader load);

    // Loads the stored rules, after `revise` has seen them, with the installed policies' words.
    void start(const std::vector<std::string>& views, const std::function<void(RuleSet&)>& revise);

    [[nodiscard]] std::shared_ptr<const RuleSet> current() const;

    // Returns when the module has caught up with current().
    void settle() const;

    // Edits a copy, and puts it in force. On failure nothing changes.
    void change(const std::function<void(RuleSet&)>& edit);

    // Adds the view words of a container's policy, for this mount and later ones.
    void learn_views(const std::vector<std::string>& words);

    [[nodiscard]] bool knows_view(const std::string& word) const;

  private:
    using Words = std::set<std::string>;

    void put_in_force(std::shared_ptr<const RuleSet> set, Table table, Words views);

    state::Directory& directory_;
    Logger& log_;
    Loader load_;

    mutable std::mutex change_mutex_;  // held throughout a change
    std::vector<std::string> learned_;
    bool warned_of_views_ = false;

    mutable std::mutex read_mutex_;  // writing these takes both locks
    std::shared_ptr<const RuleSet> current_;
    Words views_;
};

}  // namespace qufs::rules
