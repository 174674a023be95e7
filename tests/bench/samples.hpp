// SPDX-License-Identifier: GPL-2.0-only
// The quFiles that the benchmarks use. Every answer depends on the caller, as a real one would.
#pragma once

#include <string>
#include <string_view>

#include "stack.hpp"

namespace qufs::bench {

inline constexpr std::string_view secret = "TOKEN=0123456789abcdef\n";
inline constexpr std::string_view redacted = "TOKEN=REDACTED\n";

// What the user "trusted" is to see of a file that a rule governs.
enum class Content { stored, generated };

[[nodiscard]] constexpr std::string_view bytes_of(Content content) {
    return content == Content::stored ? secret : redacted;
}

void add_rule(const Stack& top, const Path& directory, const std::string& glob, Content content);

// Makes, in the lower, an explicit quFile that shows the user "trusted" the secret as STEM.env.
void make_explicit(const Path& stem);

// Throws unless the file has exactly these bytes.
void expect_bytes(const Path& path, std::string_view bytes);

// Throws if the mount's count of upcalls has moved from this one.
void expect_no_upcall(const Stack& top, std::uint64_t count);

}  // namespace qufs::bench
