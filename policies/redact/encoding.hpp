// SPDX-License-Identifier: GPL-2.0-only
// Parsers and patterns see every file as UTF-8 with LF line endings. Their edits are carried back
// to the original bytes, so whatever is not edited stays as it was saved.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "redact/span.hpp"

namespace qufs::redact {

// `narrow` is UTF-8 in which a stray byte is read as Windows-1252, and so covers Latin-1.
enum class Encoding { narrow, utf16le, utf16be, utf32le, utf32be };

[[nodiscard]] Encoding detect_encoding(std::string_view bytes);

class DecodedText {
  public:
    // `bytes` must outlive the object.
    DecodedText(std::string_view bytes, Encoding encoding);

    [[nodiscard]] std::string_view text() const { return unchanged_ ? body_ : converted_; }

    // Whether it holds a NUL or a broken character, as a file in some other encoding would.
    [[nodiscard]] bool binary() const { return binary_; }

    // The original bytes with edits to text() applied. Edits are in order and do not overlap.
    [[nodiscard]] std::string apply(std::span<const Edit> edits) const;

  private:
    void encode(std::string_view ascii, std::string& out) const;

    Encoding encoding_;
    std::string_view mark_;  // the byte-order mark
    std::string_view body_;
    std::string converted_;
    std::string_view newline_;
    bool unchanged_ = false;
    bool binary_ = false;
};

}  // namespace qufs::redact
