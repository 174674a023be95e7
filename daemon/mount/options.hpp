// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::mount {

struct Options {
    bool remount = false;
    uint64_t attributes_set = 0;  // MOUNT_ATTR_*
    uint64_t attributes_cleared = 0;
    std::vector<std::string> superblock_flags;  // "sync", "nolazytime": in the order given
    std::optional<std::string> history;
    std::optional<std::string> views;
    std::optional<std::string> cache;
    std::optional<std::string> store;
    std::optional<std::string> durability;
};

// Parses the argument of -o, where a later option overrides an earlier one and double quotes
// protect commas. Throws EINVAL, quoting the mistake and listing what is valid.
[[nodiscard]] Options parse_options(std::string_view list);

// The value of one option in the list that the module reports.
[[nodiscard]] std::optional<std::string> reported_option(std::string_view list,
                                                         std::string_view key);

}  // namespace qufs::mount
