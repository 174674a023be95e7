// SPDX-License-Identifier: GPL-2.0-only
// Decides which values are secret by where they stand in the tree of keys.
#pragma once

#include <vector>

#include "redact/document.hpp"
#include "redact/options.hpp"

namespace qufs::redact {

// What a rule's settings ask for in one file.
enum class Scope {
    everything,  // all values but the kept ones
    named,       // the values under keys= and columns=
    patterns,    // only what patterns match
};

// One flag for each of the document's values: whether it is masked whole.
[[nodiscard]] std::vector<bool> select_values(const Document& document, const Options& options,
                                              Scope scope);

}  // namespace qufs::redact
