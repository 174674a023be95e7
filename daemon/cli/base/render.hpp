// SPDX-License-Identifier: GPL-2.0-only
// Output for people. Scripts use --json.
#pragma once

#include <string>
#include <vector>

#include "io/json.hpp"

namespace qufs::cli {

using Row = std::vector<std::string>;

// Aligns the cells, and makes each printable.
[[nodiscard]] std::string columns(const std::vector<Row>& rows);

// Quoted if need be, so that it can be pasted into a shell.
[[nodiscard]] std::string shell_word(std::string_view word);

// An array of strings as "a, b".
[[nodiscard]] std::string list_of(const Json& strings);

// "1.5 GiB"
[[nodiscard]] std::string size_of(const Json& bytes);

}  // namespace qufs::cli
