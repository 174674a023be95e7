// SPDX-License-Identifier: GPL-2.0-only
#include "redact/formats/assignment.hpp"

namespace qufs::redact {

size_t continued_line_end(std::string_view text, size_t at) {
    size_t end = line_end(text, at);
    const std::string_view line = Span{at, end}.of(text);
    if (line.find("-----BEGIN ") != npos && line.find("-----END ") == npos) {
        return line_end(text, text.find("-----END ", end));
    }
    while (end > at && text[end - 1] == '\\' && end + 1 < text.size()) {
        end = line_end(text, end + 1);
    }
    return end;
}

void add_assigned_value(Document& document, NodeId node, std::string_view text, Span span,
                        size_t close, std::string_view comment_markers) {
    const size_t last_line = span.begin + span.of(text).rfind('\n') + 1;
    size_t marker = std::max(close == npos ? span.begin : close, last_line) + 1;
    const auto follows_space = [](std::string_view before) {
        return before.ends_with(' ') || before.ends_with('\t') || before.ends_with("\u00a0");
    };
    while (marker < span.end &&
           (comment_markers.find(text[marker]) == npos || !follows_space(text.substr(0, marker)))) {
        ++marker;
    }
    if (marker < span.end) {
        document.add_comment({.body = {marker + 1, span.end}, .in_value = true});
        span.end = marker;
    }
    span = trimmed(text, span);

    const bool quoted = close != npos && close + 1 == span.end;
    const Span inner = quoted ? Span{span.begin + 1, close} : span;
    Value& value = document.add_value(node, span, inner.of(text));
    value.quote = text.substr(span.begin, quoted ? 1 : 0);
    const bool multiline = value.text.find('\n') != npos;
    if (value.text.find('\\') == npos && (quoted || (close == npos && !multiline))) {
        value.verbatim = inner.begin;
    }
    // Dialects disagree on where such a value ends, and it may have swallowed another key's.
    if (multiline && !quoted && value.text.find('=', value.text.find('\n')) != npos) {
        value.verdict = Verdict::mask;
    }
}

}  // namespace qufs::redact
