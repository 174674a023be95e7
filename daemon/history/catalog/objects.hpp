// SPDX-License-Identifier: GPL-2.0-only
// The table of the store's objects that something refers to. It is derived, and not journalled.
#pragma once

#include "history/catalog/catalog.hpp"
#include "history/content/content.hpp"

namespace qufs::history {

struct ObjectRow {
    std::string name;
    uint64_t number = 0;  // from 1, in the order of first use; its block in the index
    uint8_t height = 0;
    int64_t count = 0;  // of the versions and nodes that refer to it
    // The rest counts only while this is the head's.
    uint64_t summary = 0;
    int64_t held = 0;    // those of them that snapshots hold
    uint64_t bytes = 0;  // in the store, if it is held

    [[nodiscard]] Part part() const { return {store::Name::from(name), height}; }

    static constexpr std::string_view kTable = "object";
    static auto fields(auto& row) {
        return std::tie(row.name, row.number, row.height, row.count, row.summary, row.held,
                        row.bytes);
    }
};

// These need the catalog's lock.

[[nodiscard]] inline std::optional<ObjectRow> find_object(Catalog& catalog,
                                                          const store::Name& name) {
    return catalog.first<ObjectRow>("WHERE name = ?", name.view());
}

inline void put_object(Catalog& catalog, const ObjectRow& row) {
    std::apply(
        [&](const auto&... field) {
            catalog.run("REPLACE INTO object VALUES(?, ?, ?, ?, ?, ?, ?)", field...);
        },
        ObjectRow::fields(row));
}

[[nodiscard]] inline std::optional<Part> root_of(const VersionRow& row) {
    if (row.keeping != Keeping::stored) {
        return std::nullopt;
    }
    const Content content = Content::decode(row.content);
    return content.has_root() ? std::optional(content.root) : std::nullopt;
}

// Lets go of the lock meanwhile. A damaged part has none, so what it refers to stays counted until
// a repair counts afresh.
[[nodiscard]] inline std::vector<Part> children_in(Catalog& catalog, const store::Store& store,
                                                   const Part& part) {
    if (part.height == 0) {
        return {};
    }
    const auto unlocked = catalog.unlock();
    try {
        return children_of(store, part);
    } catch (const Error& error) {
        if (error.code() != EIO) {
            throw;
        }
        return {};
    }
}

// Likewise. 0 for a block that is only borrowed.
[[nodiscard]] inline uint64_t stored_bytes_of(Catalog& catalog, const store::Store& store,
                                              const store::Name& name) {
    const auto unlocked = catalog.unlock();
    return store.find(name).value_or(store::ObjectInfo{}).stored_bytes;
}

}  // namespace qufs::history
