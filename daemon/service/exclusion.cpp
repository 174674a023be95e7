// SPDX-License-Identifier: GPL-2.0-only
#include "service/exclusion.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::service {
namespace {

// Vim, Emacs, Kate and LibreOffice.
constexpr std::array kSwapGlobs{".*.sw[a-px]", ".sw[a-px]", "#*#", ".*.kate-swp", ".~lock.*#"};

constexpr const char* kTagName = "CACHEDIR.TAG";
constexpr std::string_view kTagSignature = "Signature: 8a477f597d28d172789f06886806bc55";
constexpr size_t kCachesMax = 1024;
// The tag goes before the rest of a cache that is being removed, which must not flood the store.
constexpr std::chrono::seconds kCacheMemory{60};

// In a directory that many may write, one user must not end the history of the others' files.
bool has_tag(int lower, const std::string& directory) {
    const std::string path = "." + join_path(directory, kTagName);
    if (struct stat any{};
        ::fstatat(lower, path.c_str(), &any, AT_SYMLINK_NOFOLLOW) < 0 && errno != EACCES) {
        return false;
    }
    try {
        const Fd parent = open_beneath(lower, "." + directory, O_PATH | O_DIRECTORY);
        const Fd tag = open_beneath(parent.get(), kTagName, O_PATH | O_NOFOLLOW);
        const struct stat status = stat_of(tag.get());
        if (!S_ISREG(status.st_mode) ||
            (status.st_uid != 0 && status.st_uid != stat_of(parent.get()).st_uid)) {
            return false;
        }
        std::string start(kTagSignature.size(), '\0');
        return ::read(open_for_reading(tag.get(), kTagName).get(), start.data(), start.size()) >
                   0 &&
               start == kTagSignature;
    } catch (const Error&) {
        return false;
    }
}

// A glob may match the file, or any directory between it and the rule's.
bool covers(const rules::Rule& rule, std::string_view path) {
    return std::ranges::any_of(
        split(path.substr(rule.directories.front().size()), "/"), [&](std::string_view name) {
            return qufs_glob_match(rule.glob.c_str(), name.data(), name.size());
        });
}

}  // namespace

std::optional<Exclusion::Verdict> Exclusion::judge_by_rule(const std::string& path) {
    const auto [directory, name] = split_path(path);
    const auto set = book_.current();
    const auto over = set->over(directory, rules::Class::versioning);
    const auto found =
        std::ranges::find_if(over, [&](const auto* rule) { return covers(*rule, path); });
    if (found == over.end()) {
        return std::nullopt;
    }
    const rules::Rule& rule = **found;
    try {
        const policy::Source source{
            .name = name, .rule = &rule.binding, .directory_path = directory};
        const bool keeps = engine_
                               .judge({source, {}, {}, std::string(policy::kViewRedacted)},
                                      {QUFS_EDIT_WRITE, name})
                               .allowed;
        return Verdict{keeps, rule,
                       fmt::format("rule {} {} it", rule.id, keeps ? "keeps" : "excludes")};
    } catch (const Error&) {
        return Verdict{true, rule, fmt::format("the policy of rule {} failed", rule.id)};
    }
}

bool Exclusion::is_cache(const std::string& directory, const std::string& file) {
    const bool is_tagged = has_tag(lower_, directory);
    const std::scoped_lock lock(mutex_);
    if (is_tagged) {
        if (caches_.size() >= kCachesMax) {
            caches_.clear();
        }
        caches_[directory].reset();
        return true;
    }
    const auto known = caches_.find(directory);
    if (known == caches_.end()) {
        return false;
    }
    const Clock::time_point since = known->second.value_or(Clock::now());
    known->second = since;
    struct stat status {};
    const bool is_gone =
        ::fstatat(lower_, ("." + file).c_str(), &status, AT_SYMLINK_NOFOLLOW) < 0 &&
        errno == ENOENT;
    if (is_gone && Clock::now() - since < kCacheMemory) {
        return true;
    }
    caches_.erase(known);
    return false;
}

Exclusion::Verdict Exclusion::judge(const std::string& path, bool is_directory) {
    if (is_directory) {
        constexpr std::string_view kAnyName = "\x01";
        return judge(join_path(path, kAnyName));
    }
    auto [directory, name] = split_path(path);
    if (name == QUFS_POLICY_FILE && directory.ends_with(QUFS_SUFFIX)) {
        return {true, {}, "it governs the old versions of its container"};
    }
    if (!is_versioning_) {
        return {false, {}, "history-versions is off"};
    }
    if (std::optional<Verdict> verdict = judge_by_rule(path)) {
        return std::move(*verdict);
    }
    for (const char* glob : kSwapGlobs) {
        if (qufs_glob_match(glob, name.data(), name.size())) {
            return {false, {}, fmt::format("{} matches an editor's swap files", quote(glob))};
        }
    }
    for (; !is_cache(directory, path); directory = split_path(directory).directory) {
        if (directory == "/" || directory == ".") {
            return {true, {}, "nothing excludes it"};
        }
    }
    return {false, {}, fmt::format("{} has a {}", quote(directory), kTagName)};
}

bool Exclusion::follow(const std::string& from, const std::string& to, bool exchange) {
    const auto move = [&](rules::RuleSet& set) {
        for (rules::Rule& rule : set.rules) {
            std::string& directory = rule.directories.front();
            if (rule.kind == rules::Class::access) {
                continue;
            }
            if (is_within(directory, from)) {
                directory.replace(0, from.size(), to);
            } else if (exchange && is_within(directory, to)) {
                directory.replace(0, to.size(), from);
            }
        }
    };
    const bool any = std::ranges::any_of(book_.current()->rules, [&](const rules::Rule& rule) {
        const std::string& directory = rule.directories.front();
        return rule.kind != rules::Class::access &&
               (is_within(directory, from) || (exchange && is_within(directory, to)));
    });
    if (any) {
        book_.change(move);
    }
    return any;
}

}  // namespace qufs::service
