// SPDX-License-Identifier: GPL-2.0-only
// KEY=VALUE lines as shells, Docker and the dotenv libraries read them. Where they disagree, the
// value is the longest of their readings.
#include <array>

#include "redact/formats/assignment.hpp"
#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

bool is_key_character(char character) {
    return (character >= 'a' && character <= 'z') || (character >= 'A' && character <= 'Z') ||
           (character >= '0' && character <= '9') || (character & 0x80) != 0 || character == '_' ||
           character == '.' || character == '-';
}

size_t key_end(std::string_view text, size_t at) {
    return std::find_if_not(text.begin() + at, text.end(), is_key_character) - text.begin();
}

// Passes over "export" and its like in other shells.
size_t skip_keyword(std::string_view text, size_t at) {
    constexpr std::array<std::string_view, 4> keywords{"export", "set", "readonly", "declare -x"};
    const std::string start = ascii_lower(text.substr(at, 16));
    for (const std::string_view keyword : keywords) {
        if (start.starts_with(keyword)) {
            const size_t next = skip(text, at + keyword.size());
            if (next > at + keyword.size() && key_end(text, next) > next) {
                return next;
            }
        }
    }
    return at;
}

// A backslash before a single quote escapes it for the libraries but not for a shell, where
// 'C:\dir\' is a whole value. Shells write an apostrophe as '\''.
size_t closing_single_quote(std::string_view text, size_t at) {
    for (size_t next = text.find('\'', at + 1); next != npos; next = text.find('\'', next + 1)) {
        const size_t after = skip(text, next + 1);
        if (text.substr(next).starts_with("'\\''")) {
            next += 3;
        } else if (text[next - 1] != '\\' || after == text.size() || text[after] == '\n') {
            return next;
        }
    }
    return npos;
}

// Returns the end of the value's last line.
size_t read_value(Document& document, NodeId node, std::string_view text, size_t at) {
    size_t close = npos;
    if (at < text.size() && std::string_view("\"'`").find(text[at]) != npos) {
        close = text[at] == '\'' ? closing_single_quote(text, at) : closing_quote(text, at);
        if (text.substr(at).starts_with(R"(""")")) {
            close = text.find(R"(""")", at + 3);
            close = close == npos ? npos : close + 2;
        }
        if (close == npos) {
            refuse_at("dotenv", text, at, "a quote is never closed");
        }
    }
    const size_t end = continued_line_end(text, close == npos ? at : close);
    add_assigned_value(document, node, text, {at, end}, close, "#");
    return end;
}

}  // namespace

Document parse_dotenv(std::string_view text) {
    Document document;
    for (size_t at = skip(text, 0, " \t\n"); at < text.size(); at = skip(text, at, " \t\n")) {
        const size_t end = line_end(text, at);
        if (text[at] == '#' || text[at] == ';') {
            document.add_comment({{at + 1, end}});
            at = end;
            continue;
        }
        const size_t start = skip_keyword(text, at);
        const Span key{start, key_end(text, start)};
        const size_t sign = skip(text, key.end);
        const std::string_view rest = Span{sign, end}.of(text);
        if (start > at && rest.empty()) {
            at = end;  // "export KEY"
            continue;
        }
        // "abcd==" is the last line of some base64, and its "key" is secret.
        if (key.empty() || !(rest.starts_with('=') || rest.starts_with(": ")) || rest == "==") {
            refuse_at("dotenv", text, at, "expected KEY=VALUE or a comment");
        }
        const NodeId node = document.add_node(root_node, key.of(text));
        at = read_value(document, node, text, skip(text, sign + 1));
    }
    return document;
}

}  // namespace qufs::redact
