// SPDX-License-Identifier: GPL-2.0-only
// The words of served views. Besides those in history_protocol.hpp, replies hand out
//
//   at-moment-M, at-deleted-M   those trees as of a moment, which no later change alters
//   at-version-N-I              a path's version N, as long as that has the inode number I
//
// and snapshot_protocol.hpp has those of snapshots and of the bases of clones.
#pragma once

#include <string>
#include <string_view>

#include "history/history.hpp"

namespace qufs::service {

struct ViewWord {
    enum class Kind : uint8_t { tree, versions, version };

    Kind kind = Kind::tree;
    bool deleted = false;
    // A tree with neither is that of the present.
    std::optional<int64_t> time_ns{};
    std::optional<history::Moment> moment{};
    std::string snapshot{};
    bool is_base = false;
    uint64_t number = 0;
    uint64_t inode = 0;

    // Throws ENOENT, with the reason, if it names no view.
    [[nodiscard]] static ViewWord parse(std::string_view word);

    [[nodiscard]] history::When when(history::History& history) const;
};

[[nodiscard]] std::string pinned_word(history::When when);
[[nodiscard]] std::string version_word(uint64_t number, uint64_t inode);

}  // namespace qufs::service
