// SPDX-License-Identifier: GPL-2.0-only
// Rules follow their directories. From just before a rename until just after it, a rule holds at
// both names, on disk too, so that neither a racing caller nor a crash finds the tree ungoverned.
#pragma once

#include <functional>
#include <list>
#include <mutex>
#include <string>

#include "rules/book.hpp"

namespace qufs::rules {

struct Move {
    std::string from;
    std::string to;
    bool exchange = false;

    bool operator==(const Move&) const = default;
};

// Thread-safe.
class Moves {
  public:
    // Whether the rule's policy lets the caller make this kind of edit to any file under it.
    using Judge = std::function<bool(const Rule&, qufs_edit_kind)>;

    explicit Moves(Book& book) : book_(book) {}

    // Throws what rename() is to fail with: EROFS if a rule's own directory may not move, and EXDEV
    // if files may not pass from under one rule to another.
    void begin(const Move& move, const Judge& allows);

    // Does nothing for a move that changed no rule.
    void end(const Move& move, bool happened);

  private:
    struct Step {
        uint32_t rule;
        std::string from;
        std::string to;
    };
    struct Pending {
        Move move;
        std::vector<Step> steps;
    };

    [[nodiscard]] static std::vector<Step> plan(const RuleSet& set, const Move& move);

    Book& book_;
    std::mutex mutex_;
    std::list<Pending> pending_;
};

// Ends the moves that a crash cut short: a rule with several directories keeps those that exist.
void settle_moves(RuleSet& set, const std::function<bool(const std::string&)>& exists);

}  // namespace qufs::rules
