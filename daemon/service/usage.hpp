// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "service/commands.hpp"

namespace qufs::service {

// What the lower's space is used for, as "status" gives it. Adds a problem if it is nearly full.
[[nodiscard]] Json report_usage(const Call& call, Json& problems);

}  // namespace qufs::service
