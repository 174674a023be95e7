// SPDX-License-Identifier: GPL-2.0-only
// The rows that the catalog has in memory. A small file takes half a dozen records, each of which
// reads and rewrites the same few rows; with these, SQLite sees each of them about once.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "history/catalog/rows.hpp"

namespace qufs::history {

// The answer to a search for one row, if it is known.
template <typename Row>
struct Answer {
    bool known = false;
    std::optional<Row> row;

    const std::optional<Row>& get(auto search) {
        if (!known) {
            row = search();
            known = true;
        }
        return row;
    }
    // For a search for the latest of some rows, when one of them is put.
    void offer(const Row& other) {
        if (known && (!row || row->since <= other.since)) {
            row = other;
        }
    }
};

struct Recent {
    static constexpr size_t kNodesMax = 64;  // unwritten, and as many again
    static constexpr size_t kNamesMax = 256;

    struct Node {
        NodeRow row;
        bool unwritten = false;
        Answer<VersionRow> last_version{};
        Answer<LinkRow> name{};  // at present
    };

    std::map<NodeId, Node> nodes;
    size_t unwritten_nodes = 0;  // at most
    std::map<std::pair<NodeId, std::string>, Answer<LinkRow>> last_links;

    // These are whole tables.
    std::map<NodeId, EditRow> edits;
    std::vector<ClockRow> clocks;
    std::vector<Moment> snapshots;   // of the marks that have names
    std::set<NodeId> written_edits;  // that SQLite has, perhaps as they were earlier
    std::set<NodeId> changed_edits;  // since then
};

}  // namespace qufs::history
