// SPDX-License-Identifier: GPL-2.0-only
#include "io/text.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs {
namespace {

unsigned byte_at(std::string_view text, size_t index) {
    return static_cast<unsigned char>(text[index]);
}

// C0 and C1 controls, line separators, and the marks that reorder the text around them.
bool is_control(std::string_view character) {
    const unsigned lead = byte_at(character, 0);
    if (character.size() == 1) {
        return lead < 0x20 || lead == 0x7f;
    }
    const unsigned second = byte_at(character, 1);
    if (character.size() == 2) {
        return lead == 0xc2 && second < 0xa0;
    }
    const unsigned third = byte_at(character, 2);
    return lead == 0xe2 && ((second == 0x80 && third >= 0xa8 && third <= 0xae) ||
                            (second == 0x81 && third >= 0xa6 && third <= 0xa9));
}

std::string escape(std::string_view text, std::string_view backslashed) {
    std::string result;
    while (!text.empty()) {
        const size_t length = utf8_length(text);
        const std::string_view character = text.substr(0, std::max<size_t>(length, 1));
        if (length == 0 || is_control(character)) {
            for (size_t index = 0; index < character.size(); ++index) {
                result += fmt::format("\\x{:02x}", byte_at(character, index));
            }
        } else {
            if (backslashed.find(character) != std::string_view::npos) {
                result += '\\';
            }
            result += character;
        }
        text.remove_prefix(character.size());
    }
    return result;
}

}  // namespace

size_t utf8_length(std::string_view text) {
    if (text.empty()) {
        return 0;
    }
    const unsigned lead = byte_at(text, 0);
    if (lead < 0x80) {
        return 1;
    }
    const size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (lead < 0xc2 || lead > 0xf4 || text.size() < length) {
        return 0;
    }
    // The second byte's range rules out overlong forms, surrogates and values past U+10FFFF.
    const unsigned low = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
    const unsigned high = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
    if (byte_at(text, 1) < low || byte_at(text, 1) > high) {
        return 0;
    }
    for (size_t index = 2; index < length; ++index) {
        if ((byte_at(text, index) & 0xc0U) != 0x80) {
            return 0;
        }
    }
    return length;
}

bool is_utf8(std::string_view text) {
    while (const size_t length = utf8_length(text)) {
        text.remove_prefix(length);
    }
    return text.empty();
}

std::string printable(std::string_view text) {
    return escape(text, "");
}

std::string quote(std::string_view text) {
    return '"' + escape(text, "\"\\") + '"';
}

std::string_view trim(std::string_view text) {
    constexpr std::string_view kSpace = " \t\r\n\v\f";
    const size_t first = text.find_first_not_of(kSpace);
    if (first == std::string_view::npos) {
        return {};
    }
    return text.substr(first, text.find_last_not_of(kSpace) - first + 1);
}

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
    std::vector<std::string_view> pieces;
    size_t start = text.find_first_not_of(separators);
    while (start != std::string_view::npos) {
        const size_t end = text.find_first_of(separators, start);
        pieces.push_back(text.substr(start, end - start));
        start = text.find_first_not_of(separators, end);
    }
    return pieces;
}

std::string to_hex(std::string_view bytes) {
    std::string hex;
    for (size_t index = 0; index < bytes.size(); ++index) {
        hex += fmt::format("{:02x}", byte_at(bytes, index));
    }
    return hex;
}

std::string join(const std::vector<std::string>& words) {
    std::string list;
    for (const std::string& word : words) {
        list += list.empty() ? "" : ", ";
        list += word;
    }
    return list;
}

void throw_unknown(std::string_view kind, std::string_view word,
                   const std::vector<std::string>& valid) {
    throw Error(EINVAL, fmt::format("unknown {} {}; valid: {}", kind, quote(word),
                                    valid.empty() ? "none" : printable(join(valid))));
}

}  // namespace qufs
