// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <string>

namespace qufs::mount {

// Runs the function in a thread for which no qufs mount covers this absolute path, and passes on
// what it throws. Needs CAP_SYS_ADMIN.
void run_beneath(const std::string& path, const std::function<void()>& function);

}  // namespace qufs::mount
