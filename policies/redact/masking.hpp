// SPDX-License-Identifier: GPL-2.0-only
// Turns what is secret into edits. The edits returned are in order and do not overlap.
#pragma once

#include <string_view>
#include <vector>

#include "redact/document.hpp"
#include "redact/options.hpp"
#include "redact/selection.hpp"

namespace qufs::redact {

[[nodiscard]] std::vector<Edit> mask_document(std::string_view text, const Document& document,
                                              const Options& options, Scope scope);

// For text with no structure: patterns, private keys and passwords in URLs.
[[nodiscard]] std::vector<Edit> mask_text(std::string_view text, const Options& options);

}  // namespace qufs::redact
