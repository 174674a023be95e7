// SPDX-License-Identifier: GPL-2.0-only
// Ingest's view of the namespace: which node each name leads to, from when and until when.
#pragma once

#include "history/ingest/versions.hpp"
#include "history/query/inference.hpp"

namespace qufs::history {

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
