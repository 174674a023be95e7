// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "service/module.hpp"

namespace qufs::service {

// Whether the request's sender may look up names in its directory, as the lower judges it: by mode
// and ACL. Anyone can get an O_PATH descriptor of a directory that they may not search.
[[nodiscard]] bool may_search(const Request& request);

}  // namespace qufs::service
