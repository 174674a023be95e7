// SPDX-License-Identifier: GPL-2.0-only
#include "redact/encoding.hpp"

#include <array>

#include "io/text.hpp"

namespace qufs::redact {
namespace {

using namespace std::string_view_literals;

constexpr char32_t broken = 0xffffffff;

// Bytes 0x80 to 0x9f. The rest of Windows-1252 is Latin-1.
constexpr std::u32string_view windows_1252 =
    U"€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ";
static_assert(windows_1252.size() == 32);

struct Layout {
    std::string_view mark;
    size_t unit;
    bool big_endian;
};

const Layout& layout_of(Encoding encoding) {
    static constexpr std::array<Layout, 5> layouts{{{"\xef\xbb\xbf", 1, false},
                                                    {"\xff\xfe", 2, false},
                                                    {"\xfe\xff", 2, true},
                                                    {"\xff\xfe\0\0"sv, 4, false},
                                                    {"\0\0\xfe\xff"sv, 4, true}}};
    return layouts.at(static_cast<size_t>(encoding));
}

struct Character {
    char32_t code;
    size_t width;  // in the original bytes
};

char32_t unit_at(std::string_view bytes, const Layout& layout) {
    char32_t unit = 0;
    for (size_t index = 0; index < layout.unit; ++index) {
        const size_t byte = layout.big_endian ? index : layout.unit - 1 - index;
        unit = unit << 8U | static_cast<unsigned char>(bytes[byte]);
    }
    return unit;
}

Character read_narrow(std::string_view bytes) {
    char32_t code = static_cast<unsigned char>(bytes[0]);
    const size_t length = code < 0x80 ? 1 : utf8_length(bytes);
    if (length == 0) {
        return {code < 0xa0 ? windows_1252[code - 0x80] : code, 1};
    }
    if (length > 1) {
        code &= 0x7fU >> length;
        for (const char byte : bytes.substr(1, length - 1)) {
            code = code << 6U | (static_cast<unsigned char>(byte) & 0x3fU);
        }
    }
    return {code, length};
}

Character read_character(std::string_view bytes, const Layout& layout) {
    if (bytes.size() < layout.unit) {
        return {broken, bytes.size()};
    }
    if (layout.unit == 1) {
        return read_narrow(bytes);
    }
    const char32_t unit = unit_at(bytes, layout);
    if (unit < 0xd800 || unit > 0xdfff) {
        return {unit > 0x10ffff ? broken : unit, layout.unit};
    }
    if (layout.unit == 2 && unit < 0xdc00 && bytes.size() >= 4) {
        const char32_t low = unit_at(bytes.substr(2), layout);
        if (low >= 0xdc00 && low <= 0xdfff) {
            return {0x10000 + ((unit - 0xd800) << 10U) + (low - 0xdc00), 4};
        }
    }
    return {broken, layout.unit};
}

// One character, with CR and CRLF read as LF.
Character read(std::string_view bytes, const Layout& layout) {
    const Character first = read_character(bytes, layout);
    if (first.code != '\r') {
        return first;
    }
    const bool pair = read_character(bytes.substr(first.width), layout).code == '\n';
    return {'\n', pair ? 2 * first.width : first.width};
}

size_t utf8_size(char32_t code) {
    return code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 || code == broken ? 3 : 4;
}

void append_utf8(char32_t code, std::string& out) {
    if (code < 0x80) {
        out += static_cast<char>(code);
        return;
    }
    code = code == broken ? 0xfffd : code;
    size_t following = utf8_size(code) - 1;
    out += static_cast<char>(0xff80U >> following | code >> (6 * following));
    while (following-- > 0) {
        out += static_cast<char>(0x80U | (code >> (6 * following) & 0x3fU));
    }
}

bool is_plain_utf8(std::string_view bytes) {
    const auto wide = std::ranges::find_if(bytes, [](char byte) { return (byte & 0x80) != 0; });
    return bytes.find('\r') == npos && is_utf8({wide, bytes.end()});
}

}  // namespace

Encoding detect_encoding(std::string_view bytes) {
    using enum Encoding;
    // The mark of UTF-32LE begins with that of UTF-16LE.
    for (const Encoding encoding : {utf32le, utf32be, utf16le, utf16be}) {
        if (bytes.starts_with(layout_of(encoding).mark)) {
            return encoding;
        }
    }
    // Unmarked UTF-16 shows by its ASCII characters, whose zero bytes all fall on one side.
    const std::string_view sample = bytes.substr(0, 4096);
    std::array<size_t, 2> zeros{};
    for (size_t at = sample.find('\0'); at != npos; at = sample.find('\0', at + 1)) {
        ++zeros.at(at % 2);
    }
    const auto [few, many] = std::minmax(zeros[0], zeros[1]);
    if (many * 16 <= sample.size() || many < few * 4) {
        return Encoding::narrow;
    }
    return zeros[1] == many ? utf16le : utf16be;
}

DecodedText::DecodedText(std::string_view bytes, Encoding encoding) : encoding_(encoding) {
    const Layout& layout = layout_of(encoding);
    mark_ = bytes.starts_with(layout.mark) ? layout.mark : "";
    body_ = bytes.substr(mark_.size());
    unchanged_ = layout.unit == 1 && is_plain_utf8(body_);
    if (!unchanged_) {
        converted_.reserve(body_.size() / layout.unit);
        for (std::string_view rest = body_; !rest.empty();) {
            const Character character = read(rest, layout);
            if (character.code == '\n' && newline_.empty()) {
                newline_ = rest.substr(0, character.width);
            }
            binary_ = binary_ || character.code == broken;
            append_utf8(character.code, converted_);
            rest.remove_prefix(character.width);
        }
    }
    binary_ = binary_ || text().find('\0') != npos;
}

void DecodedText::encode(std::string_view ascii, std::string& out) const {
    const Layout& layout = layout_of(encoding_);
    for (const char character : ascii) {
        if (character == '\n' && !newline_.empty()) {
            out += newline_;
        } else if (layout.unit == 1) {
            out += character;
        } else {
            out.append(layout.unit, '\0');
            out[out.size() - (layout.big_endian ? 1 : layout.unit)] = character;
        }
    }
}

std::string DecodedText::apply(std::span<const Edit> edits) const {
    const Layout& layout = layout_of(encoding_);
    size_t in_text = 0;
    size_t in_body = 0;
    const auto seek = [&](size_t target) {
        while (!unchanged_ && in_text < target) {
            const Character character = read(body_.substr(in_body), layout);
            in_text += utf8_size(character.code);
            in_body += character.width;
        }
        return unchanged_ ? target : in_body;
    };

    std::string out(mark_);
    out.reserve(mark_.size() + body_.size());
    size_t copied = 0;
    for (const Edit& edit : edits) {
        out += Span{copied, seek(edit.span.begin)}.of(body_);
        encode(edit.replacement, out);
        copied = seek(edit.span.end);
    }
    out += body_.substr(copied);
    return out;
}

}  // namespace qufs::redact
