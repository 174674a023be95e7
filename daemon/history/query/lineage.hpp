// SPDX-License-Identifier: GPL-2.0-only
// Which files have been at a path, and their versions. A path's history is that of each file that
// has had the name, in each directory that has had the directory's. A file that was moved there
// brings the history of its old name along, back to where an earlier file was moved away from that.
#pragma once

#include "history/query/past.hpp"

namespace qufs::history {

// A link, cut short where it stopped counting for the path in question.
struct Tenancy {
    LinkRow link;
    bool direct = true;  // it had this name, and did not merely lead up to one that had
};

// Everything here needs the catalog's lock.
class Lineage {
  public:
    Lineage(const Context& context, Past& past, Keys& keys)
        : context_(context), catalog_(context.catalog), past_(past), keys_(keys) {}

    // Oldest first.
    [[nodiscard]] std::vector<Tenancy> tenancies(const std::string& path);
    // Those of a name in the directories among these.
    [[nodiscard]] std::vector<Tenancy> tenancies(const std::vector<Tenancy>& parents,
                                                 std::string_view name);
    [[nodiscard]] std::vector<Tenancy> directories(const std::vector<Tenancy>& tenancies);

    // As History's. Lets go of the lock meanwhile.
    [[nodiscard]] Log log(const std::string& path, uint64_t after, size_t limit);

  private:
    // One or more versions in a row with the same bytes.
    struct Item {
        NodeId node{};  // of the last
        Moment since;   // of the last; kForever for a new file that has none
        Moment until;   // when the path stopped holding it
        Moment made;    // `since` of the first
        int64_t author = kNoAuthor;
        std::optional<uint32_t> owner;
        bool removed = false;
    };

    [[nodiscard]] std::vector<Item> items_of(const std::vector<Tenancy>& tenancies);
    [[nodiscard]] std::shared_ptr<const std::vector<Item>> items(const std::string& path,
                                                                 const Subject* current);
    [[nodiscard]] Version version_of(const Item& item, const std::string& path);
    [[nodiscard]] bool same_bytes(const Entry& left, const Entry& right);

    const Context& context_;
    Catalog& catalog_;
    Past& past_;
    Keys& keys_;

    // The last answer: a view asks for each version of a file in turn.
    std::tuple<std::string, NodeId, uint64_t> cached_for_;
    std::shared_ptr<const std::vector<Item>> cached_;
};

}  // namespace qufs::history
