// SPDX-License-Identifier: GPL-2.0-only
// Checks the things outside a policy that its settings name, which it cannot see from its sandbox.
#pragma once

#include <vector>

#include "policy/protocol.hpp"

namespace qufs::policy {

// Throws Error(EINVAL) for a user or group that does not exist. Rewrites the path of a program to
// the one that the kernel will report for it, without symbolic links.
void check_references(const std::vector<Declaration>& declarations, std::vector<Setting>& settings);

}  // namespace qufs::policy
