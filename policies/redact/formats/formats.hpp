// SPDX-License-Identifier: GPL-2.0-only
// One parser for each format. The text is UTF-8 with LF line endings and no NUL. A parser refuses
// whatever it cannot account for: text that it passed over would be served in the clear.
#pragma once

#include <string_view>

#include "redact/document.hpp"

namespace qufs::redact {

struct Options;

[[nodiscard]] Document parse_csv(std::string_view text, const Options& options);
[[nodiscard]] Document parse_dotenv(std::string_view text);
[[nodiscard]] Document parse_ini(std::string_view text);
[[nodiscard]] Document parse_json(std::string_view text);
[[nodiscard]] Document parse_pem(std::string_view text);
[[nodiscard]] Document parse_toml(std::string_view text);
[[nodiscard]] Document parse_yaml(std::string_view text);

// With `keep_book_usable`, a GnuCash book goes through mark_gnucash_structure().
[[nodiscard]] Document parse_xml(std::string_view text, bool keep_book_usable);

// Keeps the values that GnuCash needs to open a book, and gives amounts a stand-in.
void mark_gnucash_structure(Document& book);

}  // namespace qufs::redact
