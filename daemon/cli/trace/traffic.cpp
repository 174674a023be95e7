// SPDX-License-Identifier: GPL-2.0-only
#include "cli/trace/traffic.hpp"

#include <algorithm>
#include <array>

namespace qufs::cli {
namespace {

using sectors::Owner;
using sectors::Sectors;

struct Account {
    Traffic traffic;
    std::array<uint64_t, 2> ends{};  // of the last read and the last write
    const Transfer* last = nullptr;

    void add(const Transfer& transfer, Sectors part) {
        Flow& flow = transfer.writes ? traffic.written : traffic.read;
        uint64_t& end = ends.at(transfer.writes ? 1 : 0);
        if (last != &transfer) {
            flow.sequential += flow.transfers > 0 && end == part.first ? 1 : 0;
            ++flow.transfers;
        }
        flow.bytes += (part.end - part.first) * sectors::kSectorBytes;
        end = part.end;
        last = &transfer;
    }
};

// From the end of the stretch before it.
struct Stretch {
    uint64_t end;
    Account* account;
};

}  // namespace

std::vector<Sectors> touched_by(std::span<const Transfer> transfers) {
    std::vector<Sectors> ranges;
    ranges.reserve(transfers.size());
    std::ranges::transform(transfers, std::back_inserter(ranges), &Transfer::sectors);
    std::ranges::sort(ranges, {}, &Sectors::first);
    std::vector<Sectors> merged;
    for (const Sectors& range : ranges) {
        if (!merged.empty() && range.first <= merged.back().end) {
            merged.back().end = std::max(merged.back().end, range.end);
        } else {
            merged.push_back(range);
        }
    }
    return merged;
}

std::vector<Traffic> share_out(std::span<const Transfer> transfers, std::span<const Owner> owners) {
    std::map<backref::File, Account> accounts;
    Account& unowned = accounts[sectors::kAboveRoot];
    std::vector<Stretch> stretches{{0, &unowned}};
    for (const Owner& owner : owners) {
        if (owner.sectors.first > stretches.back().end) {
            stretches.push_back({owner.sectors.first, &unowned});
        }
        if (owner.sectors.end > stretches.back().end) {
            Account& account = accounts[owner.inode];
            account.traffic.owner = &owner;
            stretches.push_back({owner.sectors.end, &account});
        }
    }
    stretches.push_back({UINT64_MAX, &unowned});

    for (const Transfer& transfer : transfers) {
        Sectors rest = transfer.sectors();
        for (auto stretch = std::ranges::upper_bound(stretches, rest.first, {}, &Stretch::end);
             rest.first < rest.end; rest.first = stretch++->end) {
            stretch->account->add(transfer, {rest.first, std::min(rest.end, stretch->end)});
        }
    }

    std::vector<Traffic> busy;
    for (const auto& [inode, account] : accounts) {
        if (account.last != nullptr) {
            busy.push_back(account.traffic);
        }
    }
    std::ranges::stable_sort(busy, std::greater(), [](const Traffic& traffic) {
        return traffic.read.bytes + traffic.written.bytes;
    });
    return busy;
}

}  // namespace qufs::cli
