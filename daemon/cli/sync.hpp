// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "cli/base/client.hpp"

namespace qufs::cli {

// Returns once the seals are up to date, with the number of files that could not be sealed.
int64_t sync_seals(const Client& client);

}  // namespace qufs::cli
