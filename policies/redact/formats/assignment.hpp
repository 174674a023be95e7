// SPDX-License-Identifier: GPL-2.0-only
// The right-hand side of KEY=VALUE, which dotenv and INI files share.
#pragma once

#include <string_view>

#include "redact/document.hpp"

namespace qufs::redact {

// The end of the line that holds `at`, or of the last line that backslashes join to it. A private
// key that was pasted there without quotes runs to its END line.
[[nodiscard]] size_t continued_line_end(std::string_view text, size_t at);

// Adds the value that fills `span`, and the comment that may end its last line. `close` is its
// closing quote, or npos if it does not begin with a quote.
void add_assigned_value(Document& document, NodeId node, std::string_view text, Span span,
                        size_t close, std::string_view comment_markers);

}  // namespace qufs::redact
