// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <span>

#include "ledger.hpp"

namespace qufs::test {

struct Boot {
    bool strict = false;  // it was mounted with durability=strict
    std::vector<Line> lines;
};

// Checks the history in the mount against every boot of its lower. The last is this one, in which
// files have only been found.
//
//   - An edit that ended before a sync is whole at its time, and is among the file's versions.
//   - A file that was not edited after a sync is found as it was.
//   - At a time before a sync, any other file is right or lost; under strict durability, right.
//   - Every snapshot is exact.
//   - Every version, and every view of a later time, is lost or has bytes that the path once had.
//
// Of the time before the disk was last full, only snapshots have to be there.
void audit(const Path& mount, std::span<const Boot> boots);

}  // namespace qufs::test
