// SPDX-License-Identifier: GPL-2.0-only
#include "policy/references.hpp"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>

#include <algorithm>
#include <filesystem>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::policy {
namespace {

bool is_pattern(std::string_view word) {
    return word.find_first_of("*?[") != std::string_view::npos;
}

template <typename Record>
void require_account(const char* kind, const std::string& word,
                     int (*look_up)(const char*, Record*, char*, std::size_t, Record**)) {
    if (is_pattern(word) || word.find_first_not_of("0123456789") == std::string::npos) {
        return;
    }
    Record record{};
    Record* found = nullptr;
    std::vector<char> buffer(4096);
    const int error = look_up(word.c_str(), &record, buffer.data(), buffer.size(), &found);
    if (found == nullptr && error != ERANGE) {  // a record that does not fit does exist
        throw Error(EINVAL, fmt::format("there is no {0} {1}; give the name of an existing {0}, a "
                                        "pattern, or a numeric id",
                                        kind, quote(word)));
    }
}

void replace_word(std::string& text, const std::string& word, const std::string& replacement) {
    constexpr std::string_view kSeparators = "=,\" \t";
    const auto is_boundary = [&](std::size_t at) {
        return at >= text.size() || kSeparators.find(text[at]) != std::string_view::npos;
    };
    for (std::size_t at = 0; (at = text.find(word, at)) != std::string::npos;) {
        const bool is_whole = (at == 0 || is_boundary(at - 1)) && is_boundary(at + word.size());
        if (is_whole) {
            text.replace(at, word.size(), replacement);
        }
        at += is_whole ? replacement.size() : 1;
    }
}

// A path that is not there is kept: the program may live in a container, or be installed later.
void resolve_program(const std::string& word, std::vector<Setting>& settings) {
    if (word.find('/') == std::string::npos || is_pattern(word)) {
        return;
    }
    if (!word.starts_with('/')) {
        throw Error(EINVAL, fmt::format("program {} is a relative path; give an absolute one, or a "
                                        "name without slashes",
                                        quote(word)));
    }
    std::error_code absent;
    const std::string real = std::filesystem::canonical(word, absent);
    if (absent || real == word) {
        return;
    }
    if (real.find_first_of("*?[,\" \t") != std::string::npos) {
        throw Error(EINVAL,
                    fmt::format("program {} is a link; name {} instead", quote(word), quote(real)));
    }
    for (Setting& setting : settings) {
        replace_word(setting.value, word, real);
    }
}

}  // namespace

void check_references(const std::vector<Declaration>& declarations,
                      std::vector<Setting>& settings) {
    for (const auto& [kind, word] : declarations) {
        if (kind == QUFS_DECLARE_USER) {
            require_account("user", word, ::getpwnam_r);
        } else if (kind == QUFS_DECLARE_GROUP) {
            require_account("group", word, ::getgrnam_r);
        } else if (kind == QUFS_DECLARE_PROGRAM) {
            resolve_program(word, settings);
        }
    }
}

}  // namespace qufs::policy
