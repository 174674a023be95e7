// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string_view>

namespace qufs::context {

struct Range {
    double low;
    double high;
    bool bytes;              // takes K, M, G or T, with or without "B" or "iB": powers of 1024
    std::string_view valid;  // for the message
};

inline constexpr Range kBytes{0, 1e18, true, "a number of bytes, such as 500000, 64M or 2G"};
inline constexpr Range kLatitude{-90, 90, false, "degrees from -90 to 90"};
inline constexpr Range kLongitude{-180, 180, false, "degrees from -180 to 180"};

// Throws EINVAL, quoting the text and saying what the key takes.
[[nodiscard]] double parse_quantity(std::string_view key, std::string_view text,
                                    const Range& range);

}  // namespace qufs::context
