// SPDX-License-Identifier: GPL-2.0-only
// overlayfs judges a clone's callers by modes alone, so the tree under a clone has modes that let
// nobody read what the gate would refuse them. Where a mode cannot say exactly that, it says less.
#pragma once

#include <span>

#include "history/model/entry.hpp"

namespace qufs::service {

// `heirs` are Gate's for the end of the trail.
void narrow(history::Attributes& attributes, const history::Trail& then,
            std::span<const history::Trail> heirs);

}  // namespace qufs::service
