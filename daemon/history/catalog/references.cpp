// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/references.hpp"

namespace qufs::history {
namespace {

std::optional<Part> root_of(const VersionRow& row) {
    if (row.keeping != Keeping::stored) {
        return std::nullopt;
    }
    const Content content = Content::decode(row.content);
    return content.has_root() ? std::optional(content.root) : std::nullopt;
}

}  // namespace

void References::put(const VersionRow& row, const std::optional<VersionRow>& old) {
    if (old && old->keeping == row.keeping && old->content == row.content) {
        catalog_.put(row);
        return;
    }
    count(row);
    catalog_.put(row);
    if (old) {
        discount(*old);
    }
}

void References::erase(const VersionRow& row) {
    catalog_.erase(row);
    discount(row);
}

uint64_t References::fingerprint() {
    Encoder totals;
    uint64_t sum = std::hash<std::string>()(
        totals(catalog_.head().versions, catalog_.head().lost_versions).take());
    for (Query objects(catalog_.database(), "SELECT name, count FROM object"); objects.step();) {
        sum += std::hash<std::string>()(totals(objects.bytes(0), objects.integer(1)).take());
    }
    return sum;
}

bool References::recount() {
    const uint64_t old = fingerprint();
    catalog_.run("DELETE FROM object");
    catalog_.head().versions = catalog_.head().lost_versions = 0;
    catalog_.scan<VersionRow>("", [&](const VersionRow& row) {
        count(row);
        return true;
    });
    return fingerprint() == old;
}

void References::count(const VersionRow& row) {
    if (const auto root = root_of(row)) {
        retain(*root);
    }
    catalog_.head().versions += row.keeping != Keeping::excluded;
    catalog_.head().lost_versions += row.keeping == Keeping::lost;
}

void References::discount(const VersionRow& row) {
    catalog_.head().versions -= row.keeping != Keeping::excluded;
    catalog_.head().lost_versions -= row.keeping == Keeping::lost;
    if (const auto root = root_of(row)) {
        release(*root);
    }
}

// What a damaged part refers to stays counted, until a repair counts afresh.
std::vector<Part> References::children(const Part& part) {
    if (part.height == 0) {
        return {};
    }
    const auto unlocked = catalog_.unlock();
    try {
        return children_of(store_, part);
    } catch (const Error& error) {
        if (error.code() != EIO) {
            throw;
        }
        return {};
    }
}

void References::retain(const Part& part) {
    const int64_t count =
        catalog_.run("SELECT count FROM object WHERE name = ?", part.name.view()).value_or(0);
    catalog_.run("REPLACE INTO object VALUES(?, ?)", part.name.view(), count + 1);
    if (count == 0) {
        for (const Part& child : children(part)) {
            retain(child);
        }
    }
}

void References::release(const Part& part) {
    const auto count = catalog_.run("SELECT count FROM object WHERE name = ?", part.name.view());
    if (!count) {
        return;
    }
    if (*count > 1) {
        catalog_.run("REPLACE INTO object VALUES(?, ?)", part.name.view(), *count - 1);
        return;
    }
    catalog_.run("DELETE FROM object WHERE name = ?", part.name.view());
    catalog_.run("REPLACE INTO garbage VALUES(?)", part.name.view());
    {
        const auto unlocked = catalog_.unlock();
        garbage_bytes_ += store_.find(part.name).value_or(store::ObjectInfo{}).stored_bytes;
    }
    for (const Part& child : children(part)) {
        release(child);
    }
}

uint64_t References::find_orphans(store::Generation after) {
    uint64_t orphans = 0;
    const auto unlocked = catalog_.unlock();
    store_.for_each(std::nullopt, after, [&](const store::ObjectInfo& object) {
        const auto lock = catalog_.lock();
        if (!catalog_.run("SELECT 1 FROM object WHERE name = ?1 UNION ALL "
                          "SELECT 1 FROM page WHERE name = ?1 OR twin = ?1",
                          object.name.view())) {
            catalog_.run("REPLACE INTO garbage VALUES(?)", object.name.view());
            ++orphans;
        }
    });
    return orphans;
}

uint64_t References::collect() {
    uint64_t removed = 0;
    {
        Query garbage(catalog_.database(),
                      "SELECT name FROM garbage WHERE name NOT IN (SELECT name FROM object)");
        while (garbage.step()) {
            const auto name = store::Name::from(garbage.bytes(0));
            const auto unlocked = catalog_.unlock();
            removed += store_.remove(name);
        }
    }
    // This is committed only after the store's next sync, so a crash repeats the removals.
    catalog_.run("DELETE FROM garbage");
    garbage_bytes_ = 0;
    return removed;
}

}  // namespace qufs::history
