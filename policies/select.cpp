// SPDX-License-Identifier: GPL-2.0-only
// Chooses names and representations from a table of cases. The first case that holds wins.
#include "select/table.hpp"

using namespace qufs::plugin;

class Select {
  public:
    explicit Select(const Setup& setup) : table_(parse_table(setup)) {
        table_.emplace_back().text = "the default";
    }

    void names(const Call& call) const {
        for (const Choice& choice : choose(call)) {
            call.explain("case: " + choice.row->text);
            if (!choice.row->hide) {
                call.show(choice.name);
            }
        }
    }

    [[nodiscard]] Content content(const Call& call) const {
        const Choice choice = choice_named(call);
        const bool is_shown = !choice.row->withhold && !choice.row->hide;
        return is_shown ? Content::stored(choice.index) : Content::withheld(choice.index);
    }

    [[nodiscard]] bool edit(const Call& call, const Edit& /*edit*/) const {
        const Case& row = *choice_named(call).row;
        // Root can always change the table, or one that refuses every edit would be there for good.
        return (row.editable && !row.withhold && !row.hide) ||
               (call.view() == QUFS_VIEW_RAW && call.name() == QUFS_POLICY_FILE &&
                call.is_user("0"));
    }

  private:
    struct Choice {
        std::string name;
        std::size_t index;
        const Case* row;
    };

    // The raw view and "all" put each representation to the table as if it were the only one.
    [[nodiscard]] std::vector<Choice> choose(const Call& call) const {
        const auto files = call.representations();
        std::vector<Choice> choices;
        if (call.view() == QUFS_VIEW_RAW || call.view() == "all") {
            for (std::size_t index = 0; index < files.size(); ++index) {
                const std::string file = files[index];
                const auto row = std::ranges::find_if(table_, [&](const Case& c) {
                    return c.accepts(files[index]) && c.conditions.hold(call);
                });
                const std::string prefix = file.starts_with(call.stem()) ? "" : call.stem() + ".";
                add(choices, {prefix + file, index, &*row});
            }
            return choices;
        }
        for (const Case& row : table_) {
            const auto file = std::ranges::find_if(files, [&](auto f) { return row.accepts(f); });
            if (file == files.end() || !row.conditions.hold(call)) {
                continue;
            }
            if (&row != &table_.back() || choices.empty()) {
                add(choices, {row.name_for(call, *file), std::size_t(file - files.begin()), &row});
            }
            if (!row.also) {
                break;
            }
        }
        return choices;
    }

    static void add(std::vector<Choice>& choices, const Choice& choice) {
        if (std::ranges::find(choices, choice.name, &Choice::name) == choices.end()) {
            choices.push_back(choice);
        }
    }

    // A file that is being created under a name that the table would change gets the first choice.
    [[nodiscard]] Choice choice_named(const Call& call) const {
        const std::vector<Choice> choices = choose(call);
        const auto named = std::ranges::find(choices, call.name(), &Choice::name);
        const Choice& choice = named != choices.end() ? *named : choices.at(0);
        call.explain("case: " + choice.row->text);
        return choice;
    }

    std::vector<Case> table_;  // the last case always holds
};

QUFS_POLICY(Select, .summary = "chooses names and representations from a table", .views = "all");
