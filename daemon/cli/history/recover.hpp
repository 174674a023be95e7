// SPDX-License-Identifier: GPL-2.0-only
// What restore, undelete and export share.
#pragma once

#include "cli/base/command.hpp"
#include "cli/restore/restorer.hpp"

namespace qufs::cli {

// Asks the mount.
[[nodiscard]] Standing standing_of(int directory, const std::string& name);

// restore_trail(), with progress and a clean stop on a signal, made durable. Adds the report to the
// result, with `shown` making its paths the user's; and an "error" if something was not restored.
void recover(int directory, std::span<const Node> trail, const std::optional<Node>& present,
             RestorePlan plan, const std::function<std::string(const std::string&)>& shown,
             Json& result);

}  // namespace qufs::cli
