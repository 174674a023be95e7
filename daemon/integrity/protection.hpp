// SPDX-License-Identifier: GPL-2.0-only
// The settings of a rule of the policy `protect`. Inline, since the policy checks them too.
#pragma once

#include <optional>

#include "iron/response.hpp"

namespace qufs::integrity {

inline constexpr unsigned kParityMax = 8;

struct Protection {
    unsigned parity = 2;                       // bad blocks that each group survives
    std::optional<iron::Response> response{};  // in place of the mount's, for file data

    void set(std::string_view key, std::string_view value) {
        if (key == "on-failure") {
            response = iron::parse_response(value);
            if (!response->checksum || response->stop) {
                throw Error(EINVAL,
                            "on-failure must have checksum, and cannot have stop: the "
                            "module always verifies a file, and never stops writes to it");
            }
        } else if (key == "parity") {
            parity = parse_number<unsigned>(value).value_or(0);
            if (parity < 1 || parity > kParityMax) {
                throw Error(EINVAL, "bad parity " + quote(value) + "; valid: a number from 1 to 8");
            }
        } else {
            throw_unknown("setting", key, {"parity", "on-failure"});
        }
    }
};

}  // namespace qufs::integrity
