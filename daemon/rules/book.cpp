// SPDX-License-Identifier: GPL-2.0-only
#include "rules/book.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::rules {
namespace {

constexpr const char* kRulesDocument = "rules";
constexpr const char* kViewsDocument = "views";

bool is_view_word(std::string_view word) {
    using namespace std::string_view_literals;
    return !word.empty() && word.size() <= QUFS_VIEW_NAME_MAX && word != QUFS_VIEW_RAW &&
           word.find_first_of("./\0"sv) == std::string_view::npos;
}

// Returns whether all of them fitted.
bool add_words(std::set<std::string>& views, const std::vector<std::string>& words) {
    for (const std::string& word : words) {
        if (is_view_word(word) && !views.contains(word)) {
            if (views.size() == QUFS_VIEWS_MAX) {
                return false;
            }
            views.insert(word);
        }
    }
    return true;
}

}  // namespace

Book::Book(state::Directory& directory, Logger& log, Loader load)
    : directory_(directory),
      log_(log),
      load_(std::move(load)),
      current_(std::make_shared<RuleSet>()) {
    directory_.load(kRulesDocument, [this](const Json& content) {
        current_ = std::make_shared<RuleSet>(rules_from_json(content));
    });
    try {
        directory_.load(kViewsDocument, [this](const Json& content) {
            for (const Json& word : content.items()) {
                learned_.push_back(word.string());
            }
        });
    } catch (const Error& error) {
        log_.warning(error.what());  // they protect nothing, and are learned again
    }
}

void Book::start(const std::vector<std::string>& views,
                 const std::function<void(RuleSet&)>& revise) {
    const std::scoped_lock lock(change_mutex_);
    const auto set = std::make_shared<RuleSet>(*current_);
    revise(*set);
    if (set->rules != current_->rules) {
        try {
            directory_.store(kRulesDocument, to_json(*set));
        } catch (const Error& error) {
            log_.warning(error.what());  // the next start revises them again
        }
    }
    Words words;
    add_words(words, views);
    for (const Rule& rule : set->rules) {
        add_words(words, rule.views);
    }
    add_words(words, learned_);
    put_in_force(set, set->table(), std::move(words));
}

std::shared_ptr<const RuleSet> Book::current() const {
    const std::scoped_lock lock(read_mutex_);
    return current_;
}

void Book::settle() const {
    const std::scoped_lock lock(change_mutex_);
}

bool Book::knows_view(const std::string& word) const {
    const std::scoped_lock lock(read_mutex_);
    return word == QUFS_VIEW_RAW || views_.contains(word);
}

void Book::change(const std::function<void(RuleSet&)>& edit) {
    const std::scoped_lock lock(change_mutex_);
    const auto set = std::make_shared<RuleSet>(*current_);
    edit(*set);
    Table table = set->table();
    Words words = views_;
    for (const Rule& rule : set->rules) {
        if (!add_words(words, rule.views) && current_->find(rule.id) == nullptr) {
            throw Error(ENOSPC, fmt::format("a mount may have {} view words", QUFS_VIEWS_MAX));
        }
    }
    directory_.store(kRulesDocument, to_json(*set));
    try {
        put_in_force(set, std::move(table), std::move(words));
    } catch (const Error&) {
        directory_.store(kRulesDocument, to_json(*current_));
        throw;
    }
}

void Book::learn_views(const std::vector<std::string>& words) {
    const auto is_new = [this](const auto& word) {
        return is_view_word(word) && !knows_view(word);
    };
    if (std::ranges::none_of(words, is_new)) {
        return;
    }
    const std::scoped_lock lock(change_mutex_);
    Words views = views_;
    std::vector<std::string> learned = learned_;
    for (const std::string& word : words) {
        if (!is_new(word)) {
            continue;
        }
        if (learned.size() < kLearnedViewsMax && add_words(views, {word})) {
            learned.push_back(word);
        } else if (!std::exchange(warned_of_views_, true)) {
            log_.warning(
                fmt::format("no room for the view word {} or later ones: policy files may "
                            "add {}; to forget them, delete {}/{}.json while unmounted",
                            quote(word), kLearnedViewsMax, QUFS_STATE_DIRECTORY, kViewsDocument));
        }
    }
    if (learned == learned_) {
        return;
    }
    try {
        learned_ = std::move(learned);
        put_in_force(current_, current_->table(), std::move(views));
        directory_.store(kViewsDocument, learned_);
    } catch (const Error& error) {
        log_.warning(fmt::format("cannot keep new view words: {}", error.what()));
    }
}

void Book::put_in_force(std::shared_ptr<const RuleSet> set, Table table, Words views) {
    for (const std::string& word : views) {
        word.copy(table.views.emplace_back().name, QUFS_VIEW_NAME_MAX);
    }
    const auto exchange = [&] {
        const std::scoped_lock lock(read_mutex_);
        current_.swap(set);
        views_.swap(views);
    };
    exchange();
    try {
        load_(table);
    } catch (const Error&) {
        exchange();
        throw;
    }
}

}  // namespace qufs::rules
