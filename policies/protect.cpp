// SPDX-License-Identifier: GPL-2.0-only
// Has a rule's files sealed. The daemon does that itself, so this only checks the settings.
#include <qufs/policy.hpp>

#include "integrity/protection.hpp"

using namespace qufs::plugin;

class Protect {
  public:
    explicit Protect(const Setup& setup) {
        qufs::integrity::Protection protection;
        for (const auto& [key, value] : setup.settings()) {
            protection.set(key, value);
        }
    }
};

QUFS_POLICY(Protect, .summary = "detects and repairs damage to files",
            .flags = QUFS_POLICY_ANY_FILE | QUFS_POLICY_PROTECTING);
