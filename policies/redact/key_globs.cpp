// SPDX-License-Identifier: GPL-2.0-only
#include "redact/key_globs.hpp"

#include <fmt/core.h>

#include "io/error.hpp"
#include "io/text.hpp"
#include "redact/span.hpp"

namespace qufs::redact {
namespace {

constexpr std::string_view dividers = ".:";

// Keys pasted from a page or a spreadsheet come with spaces that do not show.
constexpr std::string_view spaces =
    R"([\s\x{a0}\x{2000}-\x{200f}\x{202f}\x{2060}\x{3000}\x{feff}]*)";

std::string to_regex(std::string_view glob) {
    std::string regex = "(?s)" + std::string(spaces);
    for (size_t at = 0; at < glob.size(); ++at) {
        const size_t wildcard = until(glob, at, "*? ");
        regex += RE2::QuoteMeta(Span{at, wildcard}.of(glob));
        if (wildcard < glob.size()) {
            regex += glob[wildcard] == '*' ? ".*" : glob[wildcard] == '?' ? "." : spaces;
        }
        at = wildcard;
    }
    return regex + std::string(spaces);
}

}  // namespace

KeyGlobs::KeyGlobs(std::string_view setting, const std::vector<std::string>& globs) {
    if (globs.empty()) {
        return;
    }
    RE2::Options options;
    options.set_case_sensitive(false);
    options.set_log_errors(false);
    parts_ = std::make_unique<RE2::Set>(options, RE2::ANCHOR_BOTH);
    size_t count = 0;
    for (const std::string& glob : globs) {
        const auto invalid = [&](std::string_view cause) {
            return Error(EINVAL,
                         fmt::format("invalid name {} in {}: {}", quote(glob), setting, cause));
        };
        const std::vector<std::string_view> parts = split(glob, dividers);
        if (parts.empty()) {
            throw invalid("expected a key such as password, *_token or db.password");
        }
        if (count + parts.size() > max_parts) {
            throw invalid(fmt::format("the list is over the limit of {} parts", max_parts));
        }
        first_.set(count);
        for (const std::string_view part : parts) {
            if (parts_->Add(to_regex(part), nullptr) < 0) {
                throw invalid("expected UTF-8");
            }
        }
        count += parts.size();
        last_.set(count - 1);
    }
    if (!parts_->Compile()) {
        throw Error(EINVAL, fmt::format("the names in {} are too long", setting));
    }
}

bool KeyGlobs::advance(Progress& progress, std::string_view key) const {
    if (empty()) {
        return false;
    }
    const Progress before = progress;
    bool matched = false;
    std::vector<int> hits;
    for (size_t at = skip(key, 0, dividers); at < key.size();) {
        const size_t end = until(key, at, dividers);
        RE2::Set::ErrorInfo error{};
        if (!parts_->Match(Span{at, end}.of(key), &hits, &error) &&
            error.kind != RE2::Set::kNoError) {
            throw Error(ENOMEM, "out of memory while matching keys");
        }
        Progress fitting;
        for (const int hit : hits) {
            fitting.set(hit);
        }
        // A glob may leave out a namespace prefix: "db.password" matches <x:db><x:password>.
        if (at > 0 && key[at - 1] == ':') {
            progress |= before;
        }
        progress = (progress << 1 | first_) & fitting;
        matched = matched || (progress & last_).any();
        progress &= ~last_;
        at = skip(key, end, dividers);
    }
    return matched;
}

}  // namespace qufs::redact
