// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <vector>

#include "backref/record.hpp"

namespace qufs::backref {

// Turns the rows of all three tables for one set of kin into rows of Combined, by line and then by
// age. A From ends at the next To. A To that comes first in its line is an override: it has no
// start, and ends what the line inherited.
void join(std::vector<Record>& kin);

}  // namespace qufs::backref
