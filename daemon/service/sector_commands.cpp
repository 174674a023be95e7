// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "service/commands.hpp"
#include "service/sector_protocol.hpp"

namespace qufs::service {
namespace {

using sectors::number;
using sectors::pair_of;
using sectors::Sectors;

Sectors range_on(const sectors::Device& device, const Json& pair) {
    const Sectors range = sectors::range_of(pair);
    if (range.end > device.sectors) {
        throw Error(ERANGE, fmt::format("{} has only {} sectors", device.name, device.sectors));
    }
    return range;
}

Json to_json(const sectors::Device& device) {
    return Json::object(
        {{"name", device.name}, {"number", device.number}, {"sectors", device.sectors}});
}

Json to_json(const sectors::Cursor& cursor) {
    const backref::Reference& after = cursor.after.value();
    return Json::object({{"range", cursor.range},
                         {"sector", after.block},
                         {"length", after.length},
                         {"inode", static_cast<uint64_t>(after.file)},
                         {"offset", after.offset}});
}

sectors::Cursor cursor_of(const Json& json) {
    if (json.is_null()) {
        return {};
    }
    return {number(json["range"]),
            backref::Reference{number(json["sector"]),
                               static_cast<uint32_t>(number(json["length"])), backref::Line::root,
                               backref::File{number(json["inode"])}, number(json["offset"])}};
}

sectors::Placement placement(const Call& call) {
    return sectors::find_device(call.parts.options.lower.get());
}

}  // namespace

Json sectors_device(const Call& call) {
    const auto [device, disk, start] = placement(call);
    return Json::object({{"device", to_json(device)}, {"disk", to_json(disk)}, {"start", start}});
}

Json sectors_update(const Call& call) {
    static_cast<void>(placement(call));
    const bool scans = call.arguments["scan"].boolean();
    if (!scans) {
        call.parts.keeper.try_to_catch_up();  // which notes the latest changes, to save a scan
    }
    return Json::object({{"ticket", call.parts.indexer.update(scans)}});
}

Json sectors_wait(const Call& call) {
    const auto progress = call.parts.indexer.wait(number(call.arguments["ticket"]));
    return Json::object({{"done", progress.is_done},
                         {"names", progress.tally.names},
                         {"unreadable", progress.tally.unreadable},
                         {"strayed", progress.tally.strayed}});
}

Json sectors_owners(const Call& call) {
    const sectors::Device device = placement(call).device;
    std::vector<Sectors> ranges;
    for (const Json& pair : call.arguments["ranges"].items()) {
        ranges.push_back(range_on(device, pair));
    }
    const sectors::OwnerPage page =
        call.parts.indexer.find(ranges, cursor_of(call.arguments["from"]));
    Json owners = Json::array();
    for (const sectors::Owner& owner : page.owners) {
        owners.push(Json::object({{"sectors", pair_of(owner.sectors)},
                                  {"inode", static_cast<uint64_t>(owner.inode)},
                                  {"offset", owner.offset},
                                  {"directory", owner.is_directory},
                                  {"paths", owner.paths},
                                  {"others", owner.may_have_others}}));
    }
    return Json::object({{"owners", owners},
                         {"scanned", page.is_scanned},
                         {"unconfirmed", page.unconfirmed},
                         {"next", page.next ? to_json(*page.next) : Json()}});
}

Json sectors_usage(const Call& call) {
    const sectors::UsagePage page = sectors::read_usage(
        call.parts.options.lower.get(), range_on(placement(call).device, call.arguments["range"]));
    Json known = Json::array();
    for (const sectors::Usage& usage : page.known) {
        known.push(Json::object({{"sectors", pair_of(usage.sectors)}, {"free", usage.is_free}}));
    }
    return Json::object({{"known", known}, {"end", page.end}});
}

}  // namespace qufs::service
