// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>
#include <string_view>

namespace qufs::redact {

[[nodiscard]] bool is_gzip(std::string_view bytes);

// All members, joined. Throws as soon as the result passes the size limit.
[[nodiscard]] std::string gunzip(std::string_view bytes);

// One member whose header holds no name, comment or time.
[[nodiscard]] std::string gzip(std::string_view bytes);

}  // namespace qufs::redact
