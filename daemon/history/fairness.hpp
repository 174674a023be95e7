// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/catalog/references.hpp"

namespace qufs::history {

// Drops the bytes of old versions until done(): always the oldest of the user whose versions have
// cost the most. It stops when only one user has any, since the oldest trees can then go whole.
//
// For the writer, with the catalog's lock.
void level_shares(Catalog& catalog, References& references, const std::function<bool()>& done);

}  // namespace qufs::history
