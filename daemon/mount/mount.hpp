// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>

#include "mount/options.hpp"

namespace qufs::mount {

// The mount appears at the target only once its daemon has loaded the rules. On failure nothing is
// mounted and no daemon is left.
void mount(const std::string& source, const std::string& target, Options options);

// Likewise for a source that a qufs mount may cover.
void mount_hidden(const std::string& source, const std::string& target,
                  const std::optional<std::string>& durability);

// Changes the flags that the options name, and leaves the others.
void remount(const std::string& target, const Options& options);

}  // namespace qufs::mount
