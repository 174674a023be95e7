// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/catalog/number_set.hpp"
#include "history/catalog/references.hpp"
#include "history/model/reports.hpp"

namespace qufs::history {

// Follows back references from objects up to the versions that have them, and meets each version
// once. Its memory is a few bits for each object on the way, however many refer to one.
//
// For the writer, with the catalog's lock.
class Owners {
  public:
    Owners(Catalog& catalog, References& references) : catalog_(catalog), references_(references) {}

    // Returns false for an object that no version has.
    bool add(const store::Name& name);
    // Likewise everything in a tree.
    void add_tree(const store::Store& store, const Part& part);

    // Follows about this many references. Returns whether there are more.
    bool advance(size_t limit, const std::function<void(const VersionRow&)>& visit);

  private:
    bool add(uint64_t number);

    Catalog& catalog_;
    References& references_;
    NumberSet seen_;
    NumberSet waiting_;
    std::optional<uint64_t> current_;
    Holder after_;  // of that one
};

// Needs the lock.
[[nodiscard]] StoredVersion describe_stored(Catalog& catalog, const VersionRow& version);

}  // namespace qufs::history
