// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <optional>

#include "io/error.hpp"

namespace qufs::history {

// One file that the lower cannot read must not hold up all later history.
auto unless_unreadable(auto look) -> std::optional<decltype(look())> {
    try {
        return look();
    } catch (const Error& error) {
        if (error.code() == ENOMEM || error.code() == EMFILE || error.code() == ENFILE) {
            throw;
        }
        return std::nullopt;
    }
}

// For a caller to whom an unreadable file is as good as a missing one.
auto look_at(auto& tree, const auto& place) {
    return unless_unreadable([&] { return tree.stat(place); }).value_or(std::nullopt);
}

}  // namespace qufs::history
