// SPDX-License-Identifier: GPL-2.0-only
#include "cli/base/render.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "io/text.hpp"

namespace qufs::cli {
namespace {

size_t characters_in(std::string_view utf8) {
    return static_cast<size_t>(std::ranges::count_if(
        utf8, [](char byte) { return (static_cast<unsigned char>(byte) & 0xc0U) != 0x80; }));
}

std::string replace_all(std::string_view text, char old, std::string_view replacement) {
    std::string result;
    for (const char& character : text) {
        result += character == old ? replacement : std::string_view(&character, 1);
    }
    return result;
}

}  // namespace

std::string columns(const std::vector<Row>& rows) {
    std::vector<size_t> widths;
    for (const Row& row : rows) {
        widths.resize(std::max(widths.size(), row.size()));
        for (size_t column = 0; column + 1 < row.size(); ++column) {
            widths[column] = std::max(widths[column], characters_in(printable(row[column])));
        }
    }
    std::string text;
    for (const Row& row : rows) {
        std::string line;
        for (size_t column = 0; column < row.size(); ++column) {
            const std::string cell = printable(row[column]);
            line += cell;
            line.append(column + 1 < row.size() ? widths[column] - characters_in(cell) + 2 : 0,
                        ' ');
        }
        text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
    }
    return text;
}

std::string shell_word(std::string_view word) {
    const auto is_plain = [](char character) {
        return std::isalnum(static_cast<unsigned char>(character)) != 0 ||
               std::string_view("%+,-./:=@_").find(character) != std::string_view::npos;
    };
    if (!word.empty() && std::ranges::all_of(word, is_plain)) {
        return std::string(word);
    }
    if (printable(word) == word) {
        return '\'' + replace_all(word, '\'', "'\\''") + '\'';
    }
    return "$'" + printable(replace_all(replace_all(word, '\\', "\\\\"), '\'', "\\'")) + '\'';
}

std::string list_of(const Json& strings) {
    std::vector<std::string> words;
    for (const Json& word : strings.items()) {
        words.push_back(shell_word(word.string()));
    }
    return join(words);
}

std::string size_of(const Json& bytes) {
    constexpr std::array kUnits{"KiB", "MiB", "GiB", "TiB", "PiB"};
    auto size = static_cast<double>(bytes.integer());
    std::string text = fmt::format("{} B", bytes.integer());
    for (const char* unit : kUnits) {
        size /= 1024;
        if (size >= 1) {
            text = fmt::format("{:.1f} {}", size, unit);
        }
    }
    return text;
}

}  // namespace qufs::cli
