// SPDX-License-Identifier: GPL-2.0-only
// Writes a tree from history into a live directory, with ordinary system calls and the caller's own
// rights. It works relative to open directories, and follows no symbolic link.
#pragma once

#include <optional>

#include "cli/restore/tree.hpp"

namespace qufs::cli {

// What the mount says of a live regular file.
struct Standing {
    bool governed = false;  // by a policy, which goes by its name
    bool versioned = true;
};

struct RestorePlan {
    Tree& past;
    // With this, whatever is live is replaced. Without it nothing is.
    Tree* present = nullptr;
    std::function<Standing(int directory, const std::string& name)> standing{};  // goes with it
    bool remove_newer = false;  // what the past lacks, unless history would not keep it
    bool dry_run = false;
    // Told of each file and each read. Once it returns false, restoring stops cleanly.
    std::function<bool(uint64_t files, uint64_t bytes)> advance{};
};

struct Finding {
    enum class Kind {
        created,
        replaced,
        updated,  // only in its attributes
        removed,
        newer,     // is not in the past, and was left
        excluded,  // from history, and so skipped
        conflict,
        warning,
        failure,
    };

    Kind kind;
    std::string path;  // in the tree
    std::string message{};
    int code = 0;  // the errno of a failure
};

struct RestoreReport {
    std::vector<Finding> findings;
    uint64_t unchanged = 0;
    uint64_t bytes = 0;  // of the files that were created or replaced
};

// Restores the last node of the trail. Those before it are the directories that lead there from the
// top of the tree, and are made if missing. The first is put in the directory under its name, and
// is the top itself if that is ".". `present` is the last one's counterpart in the present tree.
//
// What goes wrong with one file is a finding, and the others are still restored.
[[nodiscard]] RestoreReport restore_trail(int directory, std::span<const Node> trail,
                                          const std::optional<Node>& present,
                                          const RestorePlan& plan);

}  // namespace qufs::cli
