// SPDX-License-Identifier: GPL-2.0-only
#include "history/fairness.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>

namespace qufs::history {
namespace {

constexpr int64_t kBatchRows = 64;
constexpr uint64_t kRowBytes = 256;  // so that a version which added nothing still counts

struct Share {
    uint64_t bytes = 0;
    Moment reached = kAlways;  // by `oldest`
    std::deque<VersionRow> oldest;
};

}  // namespace

void level_shares(Catalog& catalog, References& references, const std::function<bool()>& done) {
    // The first term lets SQLite use the partial index.
    const std::string droppable = fmt::format("WHERE until < {} AND +keeping = {} AND +summary = 0",
                                              kForever.value, plain(Keeping::stored));
    std::map<int64_t, Share> shares;
    catalog.scan<VersionRow>(droppable, [&](const VersionRow& version) {
        shares[version.payer].bytes += version.cost + kRowBytes;
        catalog.yield();
        return true;
    });
    while (shares.size() > 1 && !done()) {
        const auto largest = std::ranges::max_element(
            shares, {}, [](const auto& share) { return share.second.bytes; });
        auto& [payer, share] = *largest;
        if (share.oldest.empty()) {
            std::ranges::move(
                catalog.all<VersionRow>(
                    droppable + " AND until >= ? AND payer = ? ORDER BY until LIMIT ?",
                    share.reached, payer, kBatchRows),
                std::back_inserter(share.oldest));
        }
        if (share.oldest.empty()) {
            shares.erase(largest);
            continue;
        }
        const VersionRow version = std::move(share.oldest.front());
        share.oldest.pop_front();
        share.reached = version.until;
        share.bytes -= std::min(share.bytes, version.cost + kRowBytes);
        references.put(version.without_bytes(Keeping::dropped), version);
    }
}

}  // namespace qufs::history
