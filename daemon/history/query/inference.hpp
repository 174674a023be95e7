// SPDX-License-Identifier: GPL-2.0-only
// What can be inferred about a name or a file that no record tells of. All need the catalog's lock.
#pragma once

#include "history/catalog/context.hpp"

namespace qufs::history {

// Whether an editor gave a file this name only while it saved the next version.
[[nodiscard]] bool is_backup(const LinkRow& link);
// Whether a removal was a side effect of other work in its directory, as of an editor's backup, and
// so no part of a removal of the directory soon after. `last_creation` is last_creation_in() that.
[[nodiscard]] bool is_incidental(const LinkRow& link, Moment last_creation);
[[nodiscard]] Moment last_creation_in(Catalog& catalog, NodeId directory);
// Whether the catalog knew all of a file's names, so that one which no record gave it is new.
[[nodiscard]] bool had_known_names(Catalog& catalog, const FileId& id, const Attributes& file);
// When a file was made, if the lower says that this was since history began.
[[nodiscard]] std::optional<Moment> birth_of(const Context& context, const LiveEntry& live);
// By when a file had a name that no record gave it. `last` is the name's last link.
[[nodiscard]] Moment latest_arrival(const Context& context, const std::optional<LinkRow>& last,
                                    const FileId& id, const Attributes& file);

}  // namespace qufs::history
