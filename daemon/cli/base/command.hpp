// SPDX-License-Identifier: GPL-2.0-only
// A command computes one JSON object. With --json that is printed, and otherwise it is rendered.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/error.hpp"
#include "io/json.hpp"

namespace qufs::cli {

// The code of an Error that is a mistake in the command line, and so exits with status 2.
inline constexpr int kUsageError = EBADRQC;

struct Invocation {
    std::vector<std::string> operands;
    std::map<std::string, std::vector<std::string>> options;  // those given: "--set" to its values

    [[nodiscard]] bool has(const std::string& option) const { return options.contains(option); }
    [[nodiscard]] const std::string& value(const std::string& option) const {
        return options.at(option).back();
    }
};

// The value of an option that takes a whole number from 1, if it is given. Throws a usage error.
[[nodiscard]] std::optional<uint64_t> positive_option(const Invocation& invocation,
                                                      const std::string& option,
                                                      uint64_t most = UINT64_MAX);
// Throws a usage error if more than one of these is given.
void refuse_together(const Invocation& invocation, const std::vector<std::string>& options);

struct Option {
    std::string name;
    std::string value;  // what to call its value; empty for a flag
    std::string help;
};

struct Command {
    std::string name;  // "rule add"
    std::string operands;
    size_t operands_min;
    size_t operands_max;
    std::string summary;
    std::string example;  // after "qufs "
    std::vector<Option> options;
    Json (*run)(const Invocation&);
    std::string (*render)(const Json& result);
};

[[nodiscard]] const std::vector<Command>& commands();
// With those that every command has.
[[nodiscard]] std::vector<Option> options_of(const Command& command);

// For a command that has failed and yet has a result, which is printed before the error.
inline void add_error(Json& result, const Error& error) {
    result.set("error", Json::object({{"errno", error.code()}, {"message", error.what()}}));
}

// The result of a command that has printed its own output.
[[nodiscard]] inline Json already_printed() {
    return Json::object({{"printed", true}});
}

// What --json prints for a result.
[[nodiscard]] std::string with_schema(const Json& result);
[[nodiscard]] Json schema_first(const Json& result);

Json status(const Invocation& invocation);
std::string render_status(const Json& result);

Json events(const Invocation& invocation);
Json stats(const Invocation& invocation);
std::string render_stats(const Json& result);

Json rule_add(const Invocation& invocation);
Json rule_list(const Invocation& invocation);
Json rule_remove(const Invocation& invocation);
std::string render_rule_add(const Json& result);
std::string render_rule_list(const Json& result);
std::string render_rule_remove(const Json& result);
std::string render_rule(const Json& rule);

Json wrap(const Invocation& invocation);
Json unwrap(const Invocation& invocation);
std::string render_wrap(const Json& result);
std::string render_unwrap(const Json& result);

Json context(const Invocation& invocation);
Json config(const Invocation& invocation);
std::string render_context(const Json& result);
std::string render_config(const Json& result);

Json explain(const Invocation& invocation);
std::string render_explain(const Json& result);

Json cache_list(const Invocation& invocation);
Json cache_fetch(const Invocation& invocation);
Json cache_pin(const Invocation& invocation);
Json cache_unpin(const Invocation& invocation);
Json cache_drop(const Invocation& invocation);
std::string render_cache_list(const Json& result);
std::string render_cache_fetch(const Json& result);
std::string render_cache_unpin(const Json& result);
std::string render_cache_drop(const Json& result);

Json sync(const Invocation& invocation);
std::string render_sync(const Json& result);

Json log(const Invocation& invocation);
Json cat(const Invocation& invocation);
Json diff(const Invocation& invocation);
std::string render_log(const Json& result);
std::string render_text(const Json& result);

Json restore(const Invocation& invocation);
Json undelete(const Invocation& invocation);
Json export_tree(const Invocation& invocation);
std::string render_recovery(const Json& result);

Json snapshot_create(const Invocation& invocation);
Json snapshot_list(const Invocation& invocation);
Json snapshot_diff(const Invocation& invocation);
Json snapshot_rollback(const Invocation& invocation);
Json snapshot_delete(const Invocation& invocation);
Json snapshot_schedule(const Invocation& invocation);
std::string render_snapshot_create(const Json& result);
std::string render_snapshot_list(const Json& result);
std::string render_snapshot_diff(const Json& result);
std::string render_snapshot_rollback(const Json& result);
std::string render_snapshot_delete(const Json& result);
std::string render_snapshot_schedule(const Json& result);

Json clone(const Invocation& invocation);
Json clones_list(const Invocation& invocation);
Json clones_mount(const Invocation& invocation);
Json clones_delete(const Invocation& invocation);
std::string render_clone(const Json& result);
std::string render_clones(const Json& result);
std::string render_clones_delete(const Json& result);

Json store_defrag(const Invocation& invocation);
Json store_shrink(const Invocation& invocation);
Json reclaim(const Invocation& invocation);
Json forget(const Invocation& invocation);
std::string render_store_defrag(const Json& result);
std::string render_store_shrink(const Json& result);
std::string render_reclaim(const Json& result);
std::string render_forget(const Json& result);

Json scrub(const Invocation& invocation);
std::string render_scrub(const Json& result);

Json who_owns(const Invocation& invocation);
Json trace(const Invocation& invocation);
std::string render_who_owns(const Json& result);
std::string render_trace(const Json& result);

Json check(const Invocation& invocation);
std::string render_check(const Json& result);

}  // namespace qufs::cli
