// SPDX-License-Identifier: GPL-2.0-only
// One row of the failure table: how a class of block is checked, and what is done when it fails.
// The words are those of Prabhakaran's thesis, "IRON File Systems", 2006.
//
// All of it is inline, since the policy `protect` reads these words too.
#pragma once

#include <array>
#include <string>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::iron {

// Error codes are always checked, and so is the sanity of each record that has a structure.
struct Response {
    bool checksum = true;    // compare a sealed block with the checksum that is kept apart from it
    bool redundancy = true;  // rebuild it from parity, or take it from history
    bool repair = true;      // write it back
    bool remap = true;       // if that does not hold, write it elsewhere
    bool stop = false;  // after a fault that is left, write no more; otherwise only propagate it
    unsigned retries = 2;

    bool operator==(const Response&) const = default;
};

inline constexpr unsigned kRetriesMax = 10;
inline constexpr auto kResponseWords = std::to_array<std::pair<std::string_view, bool Response::*>>(
    {{"checksum", &Response::checksum},
     {"redundancy", &Response::redundancy},
     {"repair", &Response::repair},
     {"remap", &Response::remap},
     {"stop", &Response::stop}});

// "checksum,retry=2,redundancy,repair,remap,propagate": what is not named is not done.
[[nodiscard]] inline Response parse_response(std::string_view text) {
    constexpr std::string_view kRetry = "retry=";
    const std::vector<std::string_view> words = split(text, ", ");
    Response response{false, false, false, false, false, 0};
    for (const std::string_view word : words.empty() ? std::vector{text} : words) {
        const auto retries = word.starts_with(kRetry)
                                 ? parse_number<unsigned>(word.substr(kRetry.size()))
                                 : std::nullopt;
        bool is_known = word == "propagate" || (retries && *retries <= kRetriesMax);
        response.retries = retries.value_or(response.retries);
        for (const auto& [name, member] : kResponseWords) {
            response.*member |= word == name;
            is_known |= word == name;
        }
        if (!is_known) {
            throw_unknown("response to a failure", word,
                          {"checksum", "retry=0 to retry=10", "redundancy", "repair", "remap",
                           "propagate", "stop"});
        }
    }
    if ((response.repair && !response.redundancy) || (response.remap && !response.repair)) {
        throw Error(EINVAL, "in " + quote(text) + ", remap needs repair, and repair redundancy");
    }
    return response;
}

}  // namespace qufs::iron
