// SPDX-License-Identifier: GPL-2.0-only
// The store's back references: for each object, the nodes of contents and the versions that refer
// to it. A block here is an object's number, which stays the same when the store moves the object.
//
// It holds nothing that the catalog and the store do not. So any failure only makes it stale, and
// it is then made again when it is next wanted. For the writer.
#pragma once

#include "backref/index.hpp"
#include "history/catalog/catalog.hpp"

namespace qufs::history {

// What refers to an object: an entry of a node, or a version.
struct Holder {
    uint64_t file = 0;  // twice a catalog node's id, or twice an object's number plus one
    uint64_t offset = 0;

    [[nodiscard]] static Holder of(const VersionRow& version) {
        return {2 * static_cast<uint64_t>(version.node),
                static_cast<uint64_t>(version.since.value)};
    }
    [[nodiscard]] static Holder of(uint64_t object, uint64_t entry) {
        return {2 * object + 1, entry};
    }

    [[nodiscard]] bool is_object() const { return file % 2 == 1; }
    [[nodiscard]] uint64_t object() const { return file / 2; }
    [[nodiscard]] NodeId node() const { return static_cast<NodeId>(file / 2); }
    [[nodiscard]] Moment since() const { return {static_cast<int64_t>(offset)}; }

    auto operator<=>(const Holder&) const = default;
};

class OwnerIndex {
  public:
    OwnerIndex(Catalog& catalog, std::shared_ptr<Disk> disk)
        : catalog_(catalog), disk_(std::move(disk)) {}

    // These need the catalog's lock. The first goes by what the catalog has committed.
    void open();
    void clear();
    void abandon();
    // Calls `commit`, which is to commit the catalog, whatever becomes of the index.
    void commit_with(const std::function<void()>& commit);

    [[nodiscard]] bool is_stale() const { return !index_; }
    // Whether that is no sign of damage: the catalog says so, or the index has run ahead of it.
    [[nodiscard]] bool is_known_stale() const { return !index_ && !is_damaged_; }
    void add(uint64_t object, Holder holder);
    void remove(uint64_t object, Holder holder);

    // In order, from the first past `after`. These throw EUCLEAN if it is, or turns out, stale.
    [[nodiscard]] std::vector<Holder> holders(uint64_t object, Holder after, size_t limit);
    void for_each(const std::function<void(uint64_t object, Holder)>& visit);

  private:
    void attempt(const std::function<void()>& change);
    void find(backref::Blocks blocks, const std::function<bool(uint64_t, Holder)>& visit);
    void commit_if_large();

    Catalog& catalog_;
    std::shared_ptr<Disk> disk_;
    std::optional<backref::Index> index_;
    bool has_changes_ = false;
    bool is_damaged_ = false;
};

}  // namespace qufs::history
