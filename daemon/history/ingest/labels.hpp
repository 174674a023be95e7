// SPDX-License-Identifier: GPL-2.0-only
// A crash can keep a file's removal and lose its record. The file is then still in the spool, and
// its label says enough to stand in for the record.
#pragma once

#include "history/catalog/context.hpp"

namespace qufs::history {

struct Orphan {
    KeptId kept = KeptId::none;
    Label label;
    LiveEntry live;
};

// Whether a file's size and mtime show no write since it was labelled.
[[nodiscard]] bool is_as_labelled(const Attributes& file, const Label& label);

// The labelled files that lost their names before this crash and that no record in the spool
// names, the earliest first. Call it without the catalog's lock.
[[nodiscard]] std::vector<Orphan> labelled_orphans(const Context& context, const Step& crash);

// The REMOVE that the crash took. Empty if the catalog has had it, since a label can outlast its
// record, or has another file by that name then or later. Needs the catalog's lock.
[[nodiscard]] std::optional<Record> lost_removal(const Context& context, const Orphan& orphan,
                                                 const Step& crash);

}  // namespace qufs::history
