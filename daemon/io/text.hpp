// SPDX-License-Identifier: GPL-2.0-only
// Users' text in messages. File names are bytes: they may hold newlines, terminal escapes and
// sequences that are not UTF-8.
#pragma once

#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qufs {

// The length of the well-formed UTF-8 character that starts the text, or 0.
[[nodiscard]] size_t utf8_length(std::string_view text);
[[nodiscard]] bool is_utf8(std::string_view text);

// One line of UTF-8: control characters, direction overrides and stray bytes become \xNN.
[[nodiscard]] std::string printable(std::string_view text);

// The text in double quotes, printable, with its own quotes and backslashes escaped.
[[nodiscard]] std::string quote(std::string_view text);

// Without leading and trailing ASCII white space.
[[nodiscard]] std::string_view trim(std::string_view text);

// The pieces between any of the separators, leaving out empty ones. They point into the text.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text,
                                                  std::string_view separators);

[[nodiscard]] std::string to_hex(std::string_view bytes);

// "a, b, c"
[[nodiscard]] std::string join(const std::vector<std::string>& words);

// The whole text as a number, or nothing.
template <typename Number>
[[nodiscard]] std::optional<Number> parse_number(std::string_view text) {
    Number number{};
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc() || end != text.data() + text.size()) {
        return std::nullopt;
    }
    return number;
}

// Throws EINVAL: unknown KIND "WORD"; valid: A, B.
[[noreturn]] void throw_unknown(std::string_view kind, std::string_view word,
                                const std::vector<std::string>& valid);

}  // namespace qufs
