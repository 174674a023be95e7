// SPDX-License-Identifier: GPL-2.0-only
// What the "sectors" requests and their replies share. Sectors are counted from the start of the
// lower's own device, and a range is a pair: its first sector, and the one after its last.
#pragma once

#include "io/error.hpp"
#include "io/json.hpp"
#include "sectors/device.hpp"

namespace qufs::sectors {

[[nodiscard]] inline uint64_t number(const Json& value) {
    return static_cast<uint64_t>(value.integer());
}

[[nodiscard]] inline Json pair_of(Sectors range) {
    Json pair = Json::array();
    pair.push(range.first);
    pair.push(range.end);
    return pair;
}

[[nodiscard]] inline Sectors range_of(const Json& pair) {
    const std::vector<Json>& ends = pair.items();
    if (ends.size() != 2 || number(ends[0]) >= number(ends[1])) {
        throw Error(EBADMSG, "that is not a range of sectors");
    }
    return {number(ends[0]), number(ends[1])};
}

}  // namespace qufs::sectors
