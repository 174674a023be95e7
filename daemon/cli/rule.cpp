// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "io/text.hpp"
#include "rules/rule_set.hpp"

namespace qufs::cli {
namespace {

// As it would be typed.
std::string render_binding(const Json& rule) {
    std::string text = shell_word(rule["policy"].string());
    if (rule.has("settings")) {
        for (const Json& setting : rule["settings"].items()) {
            text += ' ' + shell_word(setting["key"].string() + '=' + setting["value"].string());
        }
    }
    return text;
}

}  // namespace

Json rule_add(const Invocation& invocation) {
    const std::vector<std::string>& operands = invocation.operands;
    const Client client = Client::at_directory(operands[0]);
    rules::check_glob(operands[1]);
    try {
        const policy::Binding binding =
            checked_binding(operands[2], {operands.begin() + 3, operands.end()});
        return client.call("rule add", Json::object({{"glob", operands[1]},
                                                     {"binding", rules::to_json(binding)}}));
    } catch (const Error& error) {
        const auto exists = [](const auto& name) { return ::access(name.c_str(), F_OK) == 0; };
        if (exists(operands[1]) && exists(operands[2])) {
            throw Error(error.code(),
                        fmt::format("{} (if the shell expanded the glob, quote it)", error.what()));
        }
        throw;
    }
}

Json rule_list(const Invocation& invocation) {
    return Client::for_mount(invocation).call("rule list");
}

Json rule_remove(const Invocation& invocation) {
    const std::vector<std::string>& operands = invocation.operands;
    if (invocation.has("--id") != (operands.size() == 1) ||
        (invocation.has("--id") && invocation.options.at("--id").size() > 1)) {
        throw Error(kUsageError, "rule remove takes either DIR GLOB, or MNT --id N");
    }
    Json arguments = Json::object({{"dry_run", invocation.has("--dry-run")}});
    if (invocation.has("--id")) {
        arguments.set("id", invocation.value("--id"));
        return Client::near(operands[0]).call("rule remove", arguments);
    }
    arguments.set("glob", operands[1]);
    return Client::at_directory(operands[0]).call("rule remove", arguments);
}

std::string render_rule(const Json& rule) {
    return fmt::format("{}: {} {} {}", rule["id"].integer(), shell_word(rule["directory"].string()),
                       shell_word(rule["glob"].string()), render_binding(rule));
}

std::string render_rule_add(const Json& result) {
    return fmt::format("added rule {}\n", render_rule(result["rule"]));
}

std::string render_rule_list(const Json& result) {
    std::vector<Row> rows{{"ID", "DIRECTORY", "GLOB", "POLICY"}};
    for (const Json& rule : result["rules"].items()) {
        rows.push_back({std::to_string(rule["id"].integer()),
                        shell_word(rule["directory"].string()), shell_word(rule["glob"].string()),
                        render_binding(rule)});
    }
    return rows.size() == 1 ? "no rules\n" : columns(rows);
}

std::string render_rule_remove(const Json& result) {
    std::string text;
    for (const Json& rule : result["removed"].items()) {
        text +=
            fmt::format("{} rule {}\n", result["dry_run"].boolean() ? "would remove" : "removed",
                        render_rule(rule));
    }
    return text;
}

}  // namespace qufs::cli
