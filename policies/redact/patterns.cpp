// SPDX-License-Identifier: GPL-2.0-only
#include "redact/patterns.hpp"

#include <fmt/core.h>

#include "io/error.hpp"
#include "io/text.hpp"
#include "redact/document.hpp"

namespace qufs::redact {
namespace {

void report(Span span, std::vector<Span>& found) {
    if (!span.empty()) {
        check_count(found.size() + 1, "matches");
        found.push_back(span);
    }
}

bool is_base64(char character) {
    return (character >= 'a' && character <= 'z') || (character >= 'A' && character <= 'Z') ||
           (character >= '0' && character <= '9') || character == '+' || character == '/';
}

// Tells key material from the source code of a program that only mentions the markers.
bool holds_base64(std::string_view text) {
    size_t run = 0;
    return std::ranges::any_of(text, [&](char character) {
        run = is_base64(character) ? run + 1 : 0;
        return run == 32;
    });
}

// Where a key with no END line stops: at the first line that is not part of it.
size_t end_of_cut_key(std::string_view text, size_t at) {
    size_t end = at;
    for (size_t line = 0; at < text.size(); ++line) {
        const Span span{at, line_end(text, at)};
        const std::string_view content = span.of(text);
        if (holds_base64(content)) {
            end = span.end;
        } else if (line > 0 && !trim(content).empty() && content.find(": ") == npos) {
            const auto in_key = [](char it) { return is_base64(it) || it == '='; };
            return std::ranges::all_of(trim(content), in_key) ? span.end : end;
        }
        at = span.end + 1;
    }
    return end;
}

}  // namespace

void Patterns::add(std::string_view pattern) {
    RE2::Options options;
    options.set_log_errors(false);
    const RE2 given(pattern, options);
    auto regex = std::make_unique<RE2>("(?m)" + std::string(pattern), options);
    if (pattern.empty() || !given.ok() || !regex->ok()) {
        throw Error(
            EINVAL,
            fmt::format("invalid pattern {}: {}; valid: an RE2 regular expression", quote(pattern),
                        pattern.empty() ? "it is empty" : printable(given.error())));
    }
    const auto& groups = regex->NamedCapturingGroups();
    const int group = groups.contains("secret") ? groups.at("secret") : 0;
    patterns_.push_back({std::move(regex), group});
}

void Patterns::find(std::string_view text, std::vector<Span>& found) const {
    for (const auto& [regex, group] : patterns_) {
        std::vector<re2::StringPiece> groups(group + 1);
        const auto span_of = [&](re2::StringPiece piece) {
            const auto begin = static_cast<size_t>(piece.data() - text.data());
            return Span{begin, begin + piece.size()};
        };
        size_t at = 0;
        while (at < text.size() &&
               regex->Match(text, at, text.size(), RE2::UNANCHORED, groups.data(), group + 1)) {
            const Span match = span_of(groups.front());
            // A match through a branch that lacks the group is masked whole.
            report(groups.back().data() != nullptr ? span_of(groups.back()) : match, found);
            at = std::max(match.end, match.begin + 1);
        }
    }
}

void find_url_passwords(std::string_view text, std::vector<Span>& found) {
    for (size_t at = text.find("://"); at != npos; at = text.find("://", at)) {
        const size_t colon = until(text, at + 3, ":/ \t\n\"<>");
        at = colon;
        if (colon == text.size() || text[colon] != ':') {
            continue;
        }
        // People leave "@", "/" and "#" unescaped in passwords, so take all up to the last "@".
        const size_t digits = skip(text, colon + 1, "0123456789");
        if (digits > colon + 1 && text.substr(digits).starts_with('/')) {
            continue;  // a port
        }
        size_t last = npos;
        for (++at; at < text.size() && !text.substr(at).starts_with("://"); ++at) {
            if (std::string_view(" \t\n\"<>").find(text[at]) != npos) {
                break;
            }
            last = text[at] == '@' ? at : last;
        }
        if (last != npos) {
            report({colon + 1, last}, found);
        }
    }
}

void find_private_keys(std::string_view text, std::vector<Span>& found) {
    constexpr std::string_view dashes = "-----";
    constexpr std::string_view opening = "-----BEGIN ";
    for (size_t at = text.find(opening); at != npos; at = text.find(opening, at)) {
        at += opening.size();
        const std::string label = ascii_lower(text.substr(at, 64));
        const size_t length = label.find(dashes);
        if (length == npos || label.find("private key") > length) {
            continue;
        }
        at += length + dashes.size();
        const size_t next = std::min(text.find(dashes, at), text.size());
        const bool closed = text.substr(next).starts_with("-----END ");
        const Span body =
            trimmed(text, {at, closed ? next : end_of_cut_key(text.substr(0, next), at)}, " \t\n");
        const auto in_key = [](char it) { return is_base64(it) || it == '=' || it <= ' '; };
        if (holds_base64(body.of(text)) || std::ranges::all_of(body.of(text), in_key)) {
            report(body, found);
        }
    }
}

}  // namespace qufs::redact
