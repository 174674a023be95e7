// SPDX-License-Identifier: GPL-2.0-only
// A policy's own words can quote its settings or a file's contents, so only an administrator gets
// them. Others learn no more than they could by listing the directory and trying the file.
#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>
#include <array>

#include "context/fields.hpp"
#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/access.hpp"
#include "service/commands.hpp"
#include "service/sources.hpp"

namespace qufs::service {
namespace {

constexpr size_t kCandidatesMax = 64;

struct Subject {
    std::string name;
    std::string view;
};

struct Finding {
    FoundSource found;
    policy::Answer answer;
};

policy::Caller choose_caller(const Call& call) {
    const Json& arguments = call.arguments;
    if (!call.is_admin() && (arguments.has("user") || arguments.has("program"))) {
        throw Error(EPERM, "--user and --program need CAP_SYS_ADMIN; run it as root");
    }
    policy::Caller caller = arguments.has("user")
                                ? call.parts.accounts.identify(arguments["user"].string())
                                : call.parts.caller_of(call.request);
    caller.program =
        arguments.has("program") ? arguments["program"].string() : call.request.program;
    return caller;
}

[[noreturn]] void throw_missing(const std::string& name) {
    throw_errno(fmt::format("cannot find {}", quote(name)), ENOENT);
}

// X.quFile.VIEW, unless a file has that very name, is X in that view.
Subject choose_subject(const Call& call) {
    using namespace std::string_view_literals;
    const Request& request = call.request;
    const std::string& name = call.arguments["name"].string();
    if (name.empty() || name == ".." || name.size() > QUFS_NAME_MAX ||
        name.find_first_of("/\0"sv) != std::string::npos ||
        (request.path == "/" && name == QUFS_STATE_DIRECTORY)) {
        throw_missing(name);
    }
    if (!call.is_admin() && !may_search(request)) {
        throw_errno(fmt::format("cannot look up {}", quote(name)), EACCES);
    }
    const size_t suffix = name.rfind(QUFS_SUFFIX);
    if (suffix != std::string::npos && suffix > 0 && request.view.empty() &&
        !stat_at(request.directory.get(), name)) {
        const std::string rest = name.substr(suffix + QUFS_SUFFIX_LENGTH);
        const std::string view = rest.empty() ? QUFS_VIEW_RAW : rest.substr(1);
        const std::string stem = name.substr(0, suffix);
        if ((rest.empty() || rest.front() == '.') && call.parts.book.knows_view(view) &&
            stem != QUFS_STATE_DIRECTORY) {
            return {stem, view};
        }
    }
    return {name, request.view};
}

// The source of that very name, if there is one, and then those that could show the name.
std::vector<FoundSource> find_candidates(const Call& call, const Sources& sources,
                                         const std::string& name) {
    std::vector<FoundSource> candidates;
    if (std::optional<FoundSource> exact = sources.open({name, DT_UNKNOWN})) {
        candidates.push_back(std::move(*exact));
    } else if (stat_at(call.request.directory.get(), name)) {
        return {};  // an ordinary file wins
    }
    DirectoryReader reader(call.request.directory.get());
    while (const std::optional<DirectoryEntry> entry = reader.next()) {
        if (candidates.size() == kCandidatesMax || entry->name == name ||
            !qufs_name_is_allowed(entry->name.data(), entry->name.size(), name.data(),
                                  name.size())) {
            continue;
        }
        std::optional<FoundSource> found = sources.open(*entry);
        if (found &&
            (found->rule != nullptr ? found->rule->renames
                                    : found->source.kind == policy::SourceKind::kContainer)) {
            candidates.push_back(std::move(*found));
        }
    }
    return candidates;
}

policy::Answer ask(const Call& call, const policy::Question& question) {
    try {
        return call.parts.engine.resolve(question);
    } catch (const Error&) {
        if (call.is_admin()) {
            throw;
        }
        throw Error(EIO, "the file's policy failed; root can see why");
    }
}

// Prefers the source that shows the name. Failing that, the one that is called by it.
std::optional<Finding> investigate(const Call& call, const Subject& subject,
                                   const policy::Caller& caller, const rules::RuleSet& rules) {
    const Request& request = call.request;
    const Sources sources(request.directory.get(), request.path,
                          request.has(QUFS_REQUEST_IN_CONTAINER), rules);
    const auto machine = call.parts.monitor.current();
    std::optional<Finding> fallback;
    for (FoundSource& found : find_candidates(call, sources, subject.name)) {
        policy::Answer answer = ask(call, {found.source, caller, *machine, subject.view});
        const bool shows_it = std::ranges::any_of(
            answer.shown, [&](const auto& shown) { return subject.name == shown.wire.name; });
        const bool is_called_so =
            found.source.name == subject.name || found.source.name == subject.name + QUFS_SUFFIX;
        if (shows_it) {
            return Finding{std::move(found), std::move(answer)};
        }
        if (!call.is_admin() && answer.shown.empty()) {
            if (found.source.name == subject.name) {
                throw_missing(subject.name);
            }
        } else if (!fallback && (is_called_so || call.is_admin())) {
            fallback = {std::move(found), std::move(answer)};
        }
    }
    return fallback;
}

std::vector<std::string> edit_names(uint32_t edits) {
    constexpr std::array kNames{"open",   "write",  "truncate", "allocate", "map", "attributes",
                                "create", "remove", "rename",   "replace",  "link"};
    static_assert(kNames.size() == QUFS_EDIT_KINDS);
    std::vector<std::string> names;
    for (size_t kind = 0; kind < kNames.size(); ++kind) {
        if ((edits >> kind & 1U) != 0) {
            names.emplace_back(kNames.at(kind));
        }
    }
    return names;
}

Json shown_to_json(const Call& call, const policy::Shown& shown) {
    constexpr std::array kContents{"stored", "generated", "withheld"};
    Json object = Json::object({{"name", std::string(shown.wire.name)},
                                {"content", kContents.at(shown.wire.kind - QUFS_CONTENT_STORED)},
                                {"origin", shown.representation},
                                {"edits_allowed", edit_names(shown.wire.edits_allowed)},
                                {"edits_refused", edit_names(shown.wire.edits_refused)}});
    if (call.is_admin()) {
        object.set("reason", shown.reason);
    }
    return object;
}

std::string reason_for(const Call& call, const Finding& finding) {
    const std::string source = quote(finding.found.source.name);
    std::string reason;
    if (const rules::Rule* rule = finding.found.rule) {
        reason =
            fmt::format("{} matches the glob {} of rule {}", source, quote(rule->glob), rule->id);
    } else if (finding.answer.policy.empty()) {
        reason = fmt::format("the container of {} has no policy file", source);
    } else {
        reason = fmt::format("{} is governed by its container's policy file", source);
    }
    if (call.is_admin() && !finding.answer.reason.empty()) {
        reason += "; " + finding.answer.reason;
    }
    return reason;
}

Json explain_history(const Call& call, const std::string& name) {
    Exclusion::Verdict verdict{false, {}, "the mount keeps no history"};
    if (call.parts.keeper.is_open()) {
        const std::optional<struct stat> file = stat_at(call.request.directory.get(), name);
        verdict = call.parts.exclusion.judge(join_path(call.request.path, name == "." ? "" : name),
                                             file && S_ISDIR(file->st_mode));
    }
    return Json::object({{"versioned", verdict.versioned},
                         {"rule", verdict.rule ? rule_to_json(call, *verdict.rule) : Json()},
                         {"reason", verdict.reason}});
}

}  // namespace

Json explain(const Call& call) {
    const policy::Caller caller = choose_caller(call);
    const Subject subject = choose_subject(call);
    const auto rules = call.parts.book.current();
    const std::optional<Finding> finding = investigate(call, subject, caller, *rules);

    Json result = Json::object(
        {{"path", join_path(call.request.path, subject.name == "." ? "" : subject.name)},
         {"view", subject.view},
         {"caller",
          Json::object({{"user", caller.user}, {"uid", caller.uid}, {"program", caller.program}})},
         {"kind", "plain"},
         {"rule", {}},
         {"policy", {}},
         {"context_read", Json::array()},
         {"shown", Json::array()}});
    if (!finding) {
        const std::optional<struct stat> file = stat_at(call.request.directory.get(), subject.name);
        if (!file) {
            throw_missing(subject.name);
        }
        result.set("history", explain_history(call, subject.name));
        result.set("reason", S_ISREG(file->st_mode) ? "no rule matches it"
                                                    : "rules govern only regular files");
        return result;
    }

    const rules::Rule* rule = finding->found.rule;
    const policy::Answer& answer = finding->answer;
    Json shown = Json::array();
    for (const policy::Shown& each : answer.shown) {
        shown.push(shown_to_json(call, each));
    }
    result.set("kind", rule != nullptr ? "implicit" : "explicit");
    result.set("rule", rule != nullptr ? rule_to_json(call, *rule) : Json());
    result.set("policy", answer.policy.empty() ? Json() : Json(answer.policy));
    result.set("context_read", context::field_names(answer.fields));
    result.set("shown", std::move(shown));
    result.set("reason", reason_for(call, *finding));
    result.set("history", explain_history(call, finding->found.source.name));
    return result;
}

}  // namespace qufs::service
