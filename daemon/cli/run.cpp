// SPDX-License-Identifier: GPL-2.0-only
#include "cli/run.hpp"

#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>

#include "cli/base/job.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

using Words = std::vector<std::string>;

constexpr int kSchema = 1;
constexpr int kExitUsage = 2;

std::string usage_of(const Command& command) {
    return fmt::format("qufs {} {}", command.name, command.operands);
}

std::string help_for(const Command& command) {
    std::string help = fmt::format("usage: {}\n{}.\n\n", usage_of(command), command.summary);
    for (const Option& option : options_of(command)) {
        help += fmt::format("  {:<18}{}\n", option.name + ' ' + option.value, option.help);
    }
    return help + fmt::format("\nexample: qufs {}\n", command.example);
}

std::string overview(const std::vector<Command>& table) {
    std::string help = "usage: qufs COMMAND [--json] [--help]\n\n";
    for (const Command& command : table) {
        help += fmt::format("  {}\n      {}\n", usage_of(command), command.summary);
    }
    return help + "\nMNT is any path in a qufs mount. Exit status: 0 done, 1 failed, 2 usage.\n";
}

[[noreturn]] void throw_mistyped(std::string_view kind, std::string_view word, const Words& valid) {
    try {
        throw_unknown(kind, word, valid);
    } catch (const Error& error) {
        throw Error(kUsageError, error.what());
    }
}

// Takes the command's name off the front of the words.
const Command& take_command(const std::vector<Command>& table, Words& words) {
    Words all;
    Words family;
    for (const Command& command : table) {
        const auto name = split(command.name, " ");
        if (words.size() >= name.size() && std::equal(name.begin(), name.end(), words.begin())) {
            words.erase(words.begin(), words.begin() + std::ssize(name));
            return command;
        }
        all.push_back(command.name);
        if (name.front() == words.front()) {
            family.emplace_back(name.back());
        }
    }
    if (family.empty()) {
        throw_mistyped("command", words.front(), all);
    }
    if (words.size() == 1) {
        throw Error(kUsageError, fmt::format("{} needs one of: {}", words.front(), join(family)));
    }
    throw_mistyped(words.front() + " command", words[1], family);
}

// Operands are what CLI11 leaves over, since it would split a positional such as "[a,b]".
Words operands_of(const CLI::App& parser, const Words& option_names) {
    Words operands;
    bool literal = false;
    for (std::string& word : parser.remaining()) {
        if (!literal && word == "--") {
            literal = true;
        } else if (!literal && word.size() > 1 && word.front() == '-' &&
                   !parse_number<double>(word)) {
            throw_mistyped("option", word, option_names);
        } else {
            operands.push_back(std::move(word));
        }
    }
    return operands;
}

Invocation parse(const Command& command, Words words) {
    CLI::App parser;
    parser.set_help_flag();
    parser.allow_extras();
    Words names;
    for (const Option& option : options_of(command)) {
        names.push_back(option.name);
        if (option.value.empty()) {
            parser.add_flag(option.name == "--help" ? "-h,--help" : option.name)
                ->disable_flag_override();
        } else {
            parser.add_option(option.name)->take_all();
        }
    }
    try {
        std::ranges::reverse(words);
        parser.parse(words);
    } catch (const CLI::ParseError& error) {
        throw Error(kUsageError,
                    fmt::format("{}; usage: {}", printable(error.what()), usage_of(command)));
    }
    Invocation invocation{operands_of(parser, names), {}};
    for (const std::string& name : names) {
        if (const CLI::Option* option = parser.get_option(name); option->count() != 0) {
            invocation.options[name] = option->results();
        }
    }
    return invocation;
}

void check_operands(const Command& command, const Invocation& invocation) {
    const Words& operands = invocation.operands;
    if (operands.size() < command.operands_min) {
        throw Error(kUsageError, fmt::format("too few arguments; usage: {}", usage_of(command)));
    }
    if (operands.size() > command.operands_max) {
        throw Error(
            kUsageError,
            fmt::format("unexpected {}; {}usage: {}", quote(operands[command.operands_max]),
                        invocation.has("--at") ? "put the time in quotes if it has spaces; " : "",
                        usage_of(command)));
    }
}

std::string complaint(std::string_view message) {
    return fmt::format("qufs: {}\n", printable(message));
}

Outcome done(std::string out) {
    return {EXIT_SUCCESS, std::move(out), ""};
}

Outcome dispatch(const std::vector<Command>& table, Words words, bool json) {
    const auto is_help = [](const std::string& word) { return word == "--help" || word == "-h"; };
    if (words.front() == "help" || is_help(words.front())) {
        words.erase(words.begin());
        return done(words.empty() ? overview(table) : help_for(take_command(table, words)));
    }
    if (words.front() == "--version") {
        return done(json ? with_schema(Json::object({{"version", QUFS_VERSION}}))
                         : "qufs " QUFS_VERSION "\n");
    }
    if (words.size() == 2 && is_help(words.back()) &&
        std::ranges::count(table, words.front(), &Command::name) == 0) {
        return done(overview(table));
    }
    const Command& command = take_command(table, words);
    Invocation invocation = parse(command, std::move(words));
    if (invocation.has("--help")) {
        return done(help_for(command));
    }
    check_operands(command, invocation);
    if (json) {
        invocation.options.try_emplace("--json");
    }
    const Json result = command.run(invocation);
    const auto render = result.has("background") ? render_detached : command.render;
    std::string out = result.has("printed") ? "" : json ? with_schema(result) : render(result);
    if (result.has("error")) {
        return {EXIT_FAILURE, std::move(out), complaint(result["error"]["message"].string())};
    }
    return done(std::move(out));
}

}  // namespace

std::vector<Option> options_of(const Command& command) {
    std::vector<Option> options = command.options;
    options.push_back({"--json", "", "Print one JSON object"});
    options.push_back({"--help", "", "Print this help"});
    return options;
}

Json schema_first(const Json& result) {
    Json document = Json::object({{"schema", kSchema}});
    for (const auto& [key, value] : result.members()) {
        document.set(key, value);
    }
    return document;
}

std::string with_schema(const Json& result) {
    return schema_first(result).pretty();
}

Outcome run(const std::vector<Command>& table, Words words) {
    const bool json = std::count(words.begin(), std::ranges::find(words, "--"), "--json") != 0;
    if (!words.empty() && words.front() == "--json") {
        words.erase(words.begin());
    }
    if (words.empty()) {
        return {kExitUsage, "", overview(table)};
    }
    try {
        return dispatch(table, std::move(words), json);
    } catch (const Error& error) {
        const bool is_usage = error.code() == kUsageError;
        const Json failure =
            Json::object({{"errno", is_usage ? EINVAL : error.code()}, {"message", error.what()}});
        return {is_usage ? kExitUsage : EXIT_FAILURE,
                json ? with_schema(Json::object({{"error", failure}})) : "",
                complaint(error.what())};
    }
}

}  // namespace qufs::cli
