// SPDX-License-Identifier: GPL-2.0-only
#include "backref/join.hpp"

#include <algorithm>

namespace qufs::backref {

void join(std::vector<Record>& kin) {
    if (kin.size() < 2) {
        return;
    }
    std::ranges::sort(kin, {}, [](const Record& record) {
        return std::pair(record.reference.line, record.from != Cp::start ? record.from : record.to);
    });
    size_t last = 0;
    for (size_t index = 1; index < kin.size(); ++index) {
        const Record& record = kin[index];
        const bool begins = record.from != Cp::start;
        const bool is_open = kin[last].to == Cp::never;
        if (record.reference.line != kin[last].reference.line || (begins && !is_open)) {
            kin[++last] = record;
        } else if (is_open) {
            kin[last].to = record.to;
        }
    }
    kin.resize(last + 1);
}

}  // namespace qufs::backref
