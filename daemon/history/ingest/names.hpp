// SPDX-License-Identifier: GPL-2.0-only
// Ingest's view of the namespace: which node each name leads to, from when and until when.
#pragma once

#include "history/ingest/versions.hpp"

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

// For the writer, with the catalog's lock. `now` is the moment of the record in hand. Where a
// record contradicts the catalog, something changed around the module, and the record wins.
class Names {
  public:
    Names(const Context& context, Versions& versions)
        : context_(context), catalog_(context.catalog), versions_(versions) {}

    // The link, not yet stored, that a new name would be. Its directories become known.
    [[nodiscard]] LinkRow place(const std::string& path, Moment now);
    // The link by which the record's file already has this path.
    [[nodiscard]] LinkRow existing(const std::string& path, const Record& record, Moment now);
    // The node of the record's file, whether or not the record has a path.
    [[nodiscard]] NodeRow node_of(const std::string& path, const Record& record, Moment now);
    // For a file that has just been made.
    [[nodiscard]] NodeRow create(const Record& record, Moment now);

    void open(const LinkRow& link);
    void close(LinkRow link, Ending ending, Moment now);

  private:
    [[nodiscard]] NodeRow add_node(uint32_t type, const FileId& file, Moment born);
    [[nodiscard]] LinkRow adopt(LinkRow link, const std::optional<LinkRow>& last, Moment guess,
                                Moment now, bool is_new = false);
    void vanish(const LinkRow& link, Moment moment);
    [[nodiscard]] Moment sweep_of(NodeId directory, Moment now);

    const Context& context_;
    Catalog& catalog_;
    Versions& versions_;
};

}  // namespace qufs::history
