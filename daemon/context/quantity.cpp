// SPDX-License-Identifier: GPL-2.0-only
#include "context/quantity.hpp"

#include <fmt/core.h>

#include <cmath>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

// NaN for anything but a unit of bytes.
double scale_of(std::string_view unit) {
    if (unit == "B") {
        return 1;
    }
    const size_t letter = std::string_view("KkMmGgTt").find(unit.front());
    unit.remove_prefix(1);
    if (letter == std::string_view::npos || !(unit.empty() || unit == "B" || unit == "iB")) {
        return NAN;
    }
    return std::ldexp(1024, static_cast<int>(letter / 2) * 10);
}

}  // namespace

double parse_quantity(std::string_view key, std::string_view text, const Range& range) {
    const std::string_view digits = trim(text);
    double number = NAN;
    const char* end = std::from_chars(digits.begin(), digits.end(), number).ptr;
    if (const std::string_view unit = trim({end, digits.end()}); !unit.empty()) {
        number *= range.bytes ? scale_of(unit) : NAN;
    }
    if (std::isnan(number) || number < range.low || number > range.high) {
        throw Error(EINVAL, fmt::format("bad {} {}; valid: {}", key, quote(text), range.valid));
    }
    return number;
}

}  // namespace qufs::context
