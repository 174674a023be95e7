// SPDX-License-Identifier: GPL-2.0-only
// Moments rise strictly whatever the clock does. Each is the clock's time plus an offset, which
// changes only when the clock is set back, and again when it has made up for that.
//
// All of these need the catalog's lock.
#pragma once

#include "history/catalog/catalog.hpp"

namespace qufs::history {

// The moment of a new record with this time.
[[nodiscard]] Moment advance(Catalog& catalog, int64_t time_ns);

// At or after every moment so far, and before any of a later time.
[[nodiscard]] Moment present(Catalog& catalog, int64_t clock_ns);

// If the clock showed this time more than once, the latest such moment.
[[nodiscard]] Moment moment_of(Catalog& catalog, int64_t time_ns, int64_t clock_ns);

[[nodiscard]] int64_t time_of(Catalog& catalog, Moment moment);

}  // namespace qufs::history
