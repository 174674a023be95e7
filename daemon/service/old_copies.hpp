// SPDX-License-Identifier: GPL-2.0-only
// What history has to say about a damaged block of a live file.
#pragma once

#include "history/history.hpp"

namespace qufs::service {

// The range as it is in those of the file's latest versions that can be read.
[[nodiscard]] std::vector<std::string> old_copies(history::History& history,
                                                  const std::string& path, DiskRange range);

// Those of its latest versions, and of the snapshots, that cannot be read at one of these offsets,
// since the live file stands for them there.
[[nodiscard]] std::vector<history::StoredVersion> hurt_with(history::History& history,
                                                            const std::string& path,
                                                            std::span<const uint64_t> offsets);

}  // namespace qufs::service
