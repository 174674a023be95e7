// SPDX-License-Identifier: GPL-2.0-only
// The kernel's check of modes and POSIX ACLs, for attributes that only history still has.
#pragma once

#include "history/model/entry.hpp"
#include "service/module.hpp"

namespace qufs::service {

// Whether the request's sender has all of R_OK and X_OK that are wanted. An ACL that is unknown,
// malformed, or an NFS server's own, admits only the owner.
[[nodiscard]] bool permits(const history::Attributes& file, const Request& sender, unsigned wanted);

}  // namespace qufs::service
