// SPDX-License-Identifier: GPL-2.0-only
// The guest fixtures report failures through these functions. This program has no test runner, so
// it supplies its own: any failure ends it.
#include "support/verdict.hpp"

#include <cstdio>
#include <cstdlib>

namespace qufs::test {

Tally tally() {
    return {};
}

void record_success() {}

void record_failure(const std::string& message) {
    std::fprintf(stderr, "qufs-bench: %s\n", message.c_str());
    std::exit(EXIT_FAILURE);
}

}  // namespace qufs::test
