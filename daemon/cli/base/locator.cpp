// SPDX-License-Identifier: GPL-2.0-only
#include "cli/base/locator.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>

#include "cli/base/job.hpp"
#include "io/path.hpp"
#include "service/sector_protocol.hpp"

namespace qufs::cli {
namespace {

using sectors::number;
using sectors::Owner;
using sectors::pair_of;
using sectors::range_of;

constexpr size_t kRangesPerCall = 512;
constexpr int kScansMax = 3;

sectors::Device device_of(const Json& json) {
    return {json["name"].string(), number(json["number"]), number(json["sectors"])};
}

Owner owner_of(const Json& json) {
    Owner owner{range_of(json["sectors"]),
                backref::File{number(json["inode"])},
                number(json["offset"]),
                json["directory"].boolean(),
                {},
                json["others"].boolean()};
    for (const Json& path : json["paths"].items()) {
        owner.paths.push_back(path.string());
    }
    return owner;
}

std::vector<Sectors> gaps_between(std::span<const Owner> owners, std::span<const Sectors> ranges) {
    std::vector<Sectors> gaps;
    auto owner = owners.begin();
    for (Sectors rest : ranges) {
        for (; owner != owners.end() && owner->sectors.first < rest.end; ++owner) {
            if (rest.first < owner->sectors.first) {
                gaps.push_back({rest.first, owner->sectors.first});
            }
            rest.first = std::max(rest.first, owner->sectors.end);
        }
        if (rest.first < rest.end) {
            gaps.push_back(rest);
        }
    }
    return gaps;
}

}  // namespace

Locator::Locator(Client client) : client_(std::move(client)), mount_point_(client_.mount_point()) {
    const Json reply = client_.call("sectors device");
    placement_ = {device_of(reply["device"]), device_of(reply["disk"]), number(reply["start"])};
    const std::optional<MountEntry> mount = mount_of(client_.directory());
    mounted_root_ = mount ? mount->root : "/";
}

std::string Locator::shown(const std::string& path) const {
    if (!is_within(path, mounted_root_) || is_within(path, "/" QUFS_STATE_DIRECTORY)) {
        return path.substr(1);
    }
    const size_t rest = path.find_first_not_of('/', mounted_root_.size());
    return join_path(mount_point_, rest == std::string::npos ? "" : path.substr(rest));
}

Located Locator::owners_of(std::span<const Sectors> ranges) const {
    Located found;
    std::vector<Owner>& owners = found.owners;
    for (size_t done = 0; done < ranges.size(); done += kRangesPerCall) {
        Json pairs = Json::array();
        for (const Sectors& range :
             ranges.subspan(done, std::min(kRangesPerCall, ranges.size() - done))) {
            pairs.push(pair_of(range));
        }
        Json from;
        do {
            const Json page =
                client_.call("sectors owners", Json::object({{"ranges", pairs}, {"from", from}}));
            std::ranges::transform(page["owners"].items(), std::back_inserter(owners), owner_of);
            found.is_scanned &= page["scanned"].boolean();
            found.unreadable += page["unconfirmed"].integer();
            from = page["next"];
        } while (!from.is_null());
    }
    std::ranges::stable_sort(owners, {}, [](const Owner& owner) { return owner.sectors.first; });
    return found;
}

std::vector<Vacant> Locator::explain(std::span<const Sectors> gaps) const {
    std::vector<Vacant> vacant;
    const auto add = [&](Sectors& rest, uint64_t end, Vacancy why) {
        end = std::min(end, rest.end);
        if (!vacant.empty() && vacant.back().sectors.end == rest.first &&
            vacant.back().why == why) {
            vacant.back().sectors.end = end;
        } else {
            vacant.push_back({{rest.first, end}, why});
        }
        rest.first = end;
    };
    Json page = Json::object({{"end", 0}});
    std::span<const Json> known;
    for (Sectors rest : gaps) {
        while (rest.first < rest.end) {
            if (rest.first >= number(page["end"])) {
                page =
                    client_.call("sectors usage",
                                 Json::object({{"range", pair_of({rest.first, gaps.back().end})}}));
                known = page["known"].items();
            } else if (known.empty()) {
                add(rest, number(page["end"]), Vacancy::not_indexed);
            } else if (const Sectors next = range_of(known[0]["sectors"]); next.end <= rest.first) {
                known = known.subspan(1);
            } else if (rest.first < next.first) {
                add(rest, next.first, Vacancy::not_indexed);
            } else {
                add(rest, next.end, known[0]["free"].boolean() ? Vacancy::free : Vacancy::metadata);
            }
        }
    }
    return vacant;
}

Located Locator::look(std::span<const Sectors> ranges) const {
    Located found = owners_of(ranges);
    found.vacant = explain(gaps_between(found.owners, ranges));
    found.is_complete = std::ranges::none_of(found.owners, &Owner::may_have_others) &&
                        std::ranges::count(found.vacant, Vacancy::not_indexed, &Vacant::why) == 0;
    return found;
}

Json Locator::update(bool scans) const {
    return client_.call("sectors update", Json::object({{"scan", scans}}));
}

Json Locator::wait(const Json& ticket) const {
    Progress progress("indexing");
    for (int64_t shown = 0;;) {
        Json state = client_.call("sectors wait", ticket);
        if (state["done"].boolean()) {
            return state;
        }
        const int64_t names = std::max(shown, state["names"].integer());
        progress.add(names - std::exchange(shown, names), 0);
    }
}

Located Locator::locate(std::span<const Sectors> ranges, bool waits) const {
    Located found = look(ranges);
    if (found.is_complete) {
        return found;
    }
    if (!waits) {
        static_cast<void>(update(true));
        return found;
    }
    static_cast<void>(wait(update(false)));
    if (found = look(ranges); found.is_complete) {
        return found;
    }
    // A scan is in vain if the index then turns out to be damaged, and may miss a tree that moves.
    for (int scans = 0; scans < kScansMax && !found.is_complete; ++scans) {
        const Json tally = wait(update(true));
        found = look(ranges);
        found.unreadable += tally["unreadable"].integer();
        if (found.is_scanned && tally["strayed"].integer() == 0) {
            for (Vacant& vacant : found.vacant) {
                vacant.why = vacant.why == Vacancy::not_indexed ? Vacancy::no_file : vacant.why;
            }
            found.is_complete = true;
        }
    }
    return found;
}

std::string render_doubts(const Json& result) {
    std::string text;
    if (!result["complete"].boolean()) {
        text += "Not every file has been indexed, so there may be other owners; ask again.\n";
    }
    if (const int64_t unreadable = result["unreadable"].integer(); unreadable != 0) {
        text += fmt::format(
            "Files that could not be examined, and may be owners: {}. See the daemon's log.\n",
            unreadable);
    }
    return text;
}

}  // namespace qufs::cli
