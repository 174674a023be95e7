// SPDX-License-Identifier: GPL-2.0-only
// The first 128 bits of SHA-256, in hexadecimal.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

namespace qufs::policy {

inline constexpr std::size_t kDigestLength = 32;

// Different lists give different digests, even if their parts join to the same text.
[[nodiscard]] std::string digest_of(std::initializer_list<std::string_view> parts);

// Of the whole file; its offset is left alone. Throws Error.
[[nodiscard]] std::string digest_of_file(int file);

}  // namespace qufs::policy
