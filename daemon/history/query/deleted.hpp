// SPDX-License-Identifier: GPL-2.0-only
// The tree of what had been deleted by a moment, as When::deleted describes it.
#pragma once

#include "history/query/past.hpp"

namespace qufs::history {

// For one query, with the catalog's lock.
class Deleted {
  public:
    // A directory whose removed names appear at a place in this tree.
    struct Source {
        NodeId directory{};
        std::optional<LinkRow> removal;  // unless it still stands
        bool listed = true;  // not if a later one had the name: its files are found only by name
        Moment last_creation;
    };
    struct Place {
        Entry entry;
        std::optional<Subject> standing;  // the directory that is there at the moment
        std::vector<Source> sources;
    };

    Deleted(Catalog& catalog, Past& past, Moment moment)
        : catalog_(catalog), past_(past), moment_(moment) {}

    [[nodiscard]] Place root();
    // A listing leaves out more than is found by name.
    [[nodiscard]] std::optional<Place> child(const Place& directory, const std::string& name,
                                             bool listing);

  private:
    [[nodiscard]] std::vector<LinkRow> removals(const Place& directory, const std::string& name,
                                                bool listing);
    [[nodiscard]] std::optional<LinkRow> vanished(const Place& directory, const std::string& name,
                                                  const std::optional<Subject>& standing);
    [[nodiscard]] bool leads_to_any(NodeId directory);

    Catalog& catalog_;
    Past& past_;
    Moment moment_;
};

}  // namespace qufs::history
