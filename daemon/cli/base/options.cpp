// SPDX-License-Identifier: GPL-2.0-only
// The checks of options that command.hpp offers.
#include <fmt/core.h>

#include <algorithm>

#include "cli/base/command.hpp"
#include "io/text.hpp"

namespace qufs::cli {

std::optional<uint64_t> positive_option(const Invocation& invocation, const std::string& option,
                                        uint64_t most) {
    if (!invocation.has(option)) {
        return std::nullopt;
    }
    const auto number = parse_number<uint64_t>(invocation.value(option));
    if (!number || *number == 0 || *number > most) {
        throw Error(kUsageError, fmt::format("{} takes a whole number from 1{}, not {}", option,
                                             most == UINT64_MAX ? "" : fmt::format(" to {}", most),
                                             quote(invocation.value(option))));
    }
    return number;
}

void refuse_together(const Invocation& invocation, const std::vector<std::string>& options) {
    const auto given = [&](const std::string& option) { return invocation.has(option); };
    if (std::ranges::count_if(options, given) > 1) {
        throw Error(kUsageError, "give only one of " + join(options));
    }
}

}  // namespace qufs::cli
