// SPDX-License-Identifier: GPL-2.0-only
// Positions in a file's decoded text, and the small steps that scanners take through it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>

namespace qufs::redact {

inline constexpr size_t npos = std::string_view::npos;

struct Span {
    size_t begin = 0;
    size_t end = 0;

    [[nodiscard]] bool empty() const { return begin >= end; }
    [[nodiscard]] std::string_view of(std::string_view text) const {
        return text.substr(begin, end - begin);
    }
};

struct Edit {
    Span span;
    std::string replacement;  // ASCII
};

// The first position from `at` on that holds none of `characters`, or the end of the text.
inline size_t skip(std::string_view text, size_t at, std::string_view characters = " \t") {
    return std::min(text.find_first_not_of(characters, at), text.size());
}

// The first position from `at` on that holds one of `characters`, or the end of the text.
inline size_t until(std::string_view text, size_t at, std::string_view characters) {
    return std::min(text.find_first_of(characters, at), text.size());
}

inline size_t line_end(std::string_view text, size_t at) {
    return std::min(text.find('\n', at), text.size());
}

// The span without the `characters` at its two ends.
inline Span trimmed(std::string_view text, Span span, std::string_view characters = " \t") {
    span.begin = skip(text.substr(0, span.end), span.begin, characters);
    while (!span.empty() && characters.find(text[span.end - 1]) != npos) {
        --span.end;
    }
    return span;
}

// The quote that closes the one at `at`, passing over backslash escapes, or npos.
inline size_t closing_quote(std::string_view text, size_t at) {
    for (size_t next = at + 1; next < text.size(); next += text[next] == '\\' ? 2 : 1) {
        if (text[next] == text[at]) {
            return next;
        }
    }
    return npos;
}

inline bool is_continuation_byte(char byte) {
    return (static_cast<unsigned char>(byte) & 0xc0U) == 0x80;
}

inline std::string ascii_lower(std::string_view text) {
    std::string result(text);
    for (char& character : result) {
        if (character >= 'A' && character <= 'Z') {
            character += 'a' - 'A';
        }
    }
    return result;
}

}  // namespace qufs::redact
