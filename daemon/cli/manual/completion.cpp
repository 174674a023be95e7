// SPDX-License-Identifier: GPL-2.0-only
// Both shells complete commands and options, and take every operand for a path.
#include <fmt/format.h>

#include <algorithm>

#include "cli/manual/manual.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

using Words = std::vector<std::string>;

// The words that may follow "qufs", under "", and each family's, under its name.
std::map<std::string, Words> words_of(const std::vector<Command>& table) {
    std::map<std::string, Words> words;
    for (const Command& command : table) {
        const auto name = split(command.name, " ");
        if (Words& first = words[""]; std::ranges::count(first, name.front()) == 0) {
            first.emplace_back(name.front());
        }
        if (name.size() > 1) {
            words[std::string(name.front())].emplace_back(name.back());
        }
    }
    return words;
}

// A `case` that both shells can run. It sets `choices` from `typed`, the words between "qufs" and
// the cursor, and `current`.
std::string chooser(const std::vector<Command>& table) {
    std::string text = "    case $typed in\n";
    for (const auto& [before, words] : words_of(table)) {
        text += fmt::format("    '{}') choices=({}) ;;\n", before, fmt::join(words, " "));
    }
    for (const Command& command : table) {
        Words names;
        for (const Option& option : options_of(command)) {
            names.push_back(option.name);
        }
        text += fmt::format("    '{0}' | '{0} '*) [[ $current != -* ]] || choices=({1}) ;;\n",
                            command.name, fmt::join(names, " "));
    }
    return text + "    esac\n";
}

}  // namespace

std::string bash_completion(const std::vector<Command>& table) {
    return fmt::format(R"(# Completion of qufs(1).

_qufs() {{
    local typed=${{COMP_WORDS[*]:1:COMP_CWORD-1}} current=${{COMP_WORDS[COMP_CWORD]}} choices=()
{}    mapfile -t COMPREPLY < <(compgen -W "${{choices[*]}}" -- "$current")
}}

complete -o default -F _qufs qufs
)",
                       chooser(table));
}

std::string zsh_completion(const std::vector<Command>& table) {
    return fmt::format(R"(#compdef qufs

_qufs() {{
    local typed="${{words[2,CURRENT-1]}}" current=${{words[CURRENT]}}
    local -a choices
{}    if (($#choices)); then
        compadd -- $choices
    else
        _files
    fi
}}

_qufs "$@"
)",
                       chooser(table));
}

}  // namespace qufs::cli
