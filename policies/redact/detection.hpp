// SPDX-License-Identifier: GPL-2.0-only
// Tells a file's format.
#pragma once

#include <optional>
#include <string_view>

#include "redact/options.hpp"

namespace qufs::redact {

[[nodiscard]] std::optional<Format> format_by_name(std::string_view path);

// A guess from the first lines, which the format's parser still has to confirm.
[[nodiscard]] std::optional<Format> format_by_content(std::string_view text);

}  // namespace qufs::redact
