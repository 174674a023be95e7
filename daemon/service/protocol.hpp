// SPDX-License-Identifier: GPL-2.0-only
// What `qufs` and qufsd say to each other through the module, in JSON:
//
//   request  {"protocol": 1, "command": NAME, "arguments": {...}}
//   reply    {"result": {...}} or {"error": {"errno": N, "message": TEXT}}
#pragma once

namespace qufs::service {

inline constexpr int kProtocolVersion = 1;

}  // namespace qufs::service
