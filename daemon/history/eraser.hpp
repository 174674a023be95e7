// SPDX-License-Identifier: GPL-2.0-only
// Takes a path's whole past out of the catalog: that of every file which its log shows, and for a
// directory that of every path beneath it. What is live there counts as made just now.
#pragma once

#include <set>

#include "history/ingest/names.hpp"
#include "history/query/lineage.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock.
class Eraser {
  public:
    // Finds what is to go, and changes nothing.
    Eraser(const Context& context, References& references, Versions& versions, std::string path);

    // Fills in what erase() would do, and which other files have any of the same blocks.
    void survey(Forgotten& report);
    void erase();

  private:
    struct Doomed {
        Moment until = kAlways;  // the versions that began before this
        std::vector<LinkRow> links;
    };

    void collect(const std::vector<Tenancy>& tenancies);
    [[nodiscard]] std::vector<VersionRow> versions_of(NodeId node, const Doomed& doomed);
    void erase(NodeId id, const Doomed& doomed, Moment now);
    void erase_if_unused(NodeId id);
    void renew_live_name(Moment now);

    const Context& context_;
    Catalog& catalog_;
    References& references_;
    Versions& versions_;
    std::string path_;
    Keys keys_{context_};
    Rewind tree_{context_};
    Past past_{context_, tree_, keys_};
    Lineage lineage_{context_, past_, keys_};
    std::map<NodeId, Doomed> doomed_;
};

}  // namespace qufs::history
