// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>
#include <array>

#include "cli/base/job.hpp"
#include "cli/base/locator.hpp"
#include "cli/base/render.hpp"
#include "cli/history/target.hpp"
#include "cli/holders.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

using sectors::kSectorBytes;

struct Reason {
    const char* word;
    const char* meaning;
};

// The first four are by Vacancy.
constexpr auto kReasons = std::to_array<Reason>({
    {"free", "no file: free space"},
    {"metadata", "no file: the file system's own structures"},
    {"no-file", "no file in this mount, though in use"},
    {"not-indexed", "not indexed yet"},
    {"outside", "no file: outside the lower's partition"},
});

Sectors asked_sectors(const Invocation& invocation) {
    if (!invocation.has("--sector")) {
        throw Error(kUsageError, "say which sectors, with --sector N or --sector N-M");
    }
    const std::string& typed = invocation.value("--sector");
    const size_t dash = typed.find('-');
    const auto first = parse_number<uint64_t>(trim(std::string_view(typed).substr(0, dash)));
    const auto last = dash == std::string::npos
                          ? first
                          : parse_number<uint64_t>(trim(std::string_view(typed).substr(dash + 1)));
    if (!first || !last || *last < *first) {
        throw Error(kUsageError,
                    fmt::format("--sector takes N or N-M, in decimal with N first, and not {}",
                                quote(typed)));
    }
    return {*first, std::min(*last, backref::kBlockLimit) + 1};
}

// The kernel log and SMART count from the start of the disk.
const sectors::Device& asked_device(const Invocation& invocation,
                                    const sectors::Placement& placement) {
    if (!invocation.has("--device")) {
        return placement.disk;
    }
    const std::string& typed = invocation.value("--device");
    struct stat status {};
    const bool is_node = ::stat(typed.c_str(), &status) == 0 && S_ISBLK(status.st_mode);
    for (const sectors::Device* device : {&placement.device, &placement.disk}) {
        if (is_node ? status.st_rdev == device->number : typed == device->name) {
            return *device;
        }
    }
    const bool is_partition = placement.device.number != placement.disk.number;
    throw Error(ENODEV,
                fmt::format("the lower is on {}{}, and not on {}", placement.device.name,
                            is_partition ? " of " + placement.disk.name : "", quote(typed)));
}

Json span_of(Sectors range, uint64_t start) {
    return Json::object({{"first", range.first + start}, {"last", range.end - 1 + start}});
}

Json unowned_span(Sectors range, uint64_t start, const Reason& reason) {
    Json span = span_of(range, start);
    span.set("reason", reason.word);
    return span;
}

Json owners_to_json(const Locator& locator, const Located& found, uint64_t start) {
    Json owners = Json::array();
    for (const sectors::Owner& owner : found.owners) {
        for (const std::string& path : owner.paths) {
            Json row = span_of(owner.sectors, start);
            row.set("path", locator.shown(path));
            row.set("offset", owner.offset * kSectorBytes);
            row.set("inode", static_cast<uint64_t>(owner.inode));
            row.set("type", is_within(path, "/" QUFS_STATE_DIRECTORY) ? "state"
                            : owner.is_directory                      ? "directory"
                                                                      : "file");
            owners.push(std::move(row));
        }
    }
    return owners;
}

std::vector<StoreRange> ranges_of_store(const Client& client, const Located& found) {
    std::vector<StoreRange> ranges;
    for (const sectors::Owner& owner : found.owners) {
        if (std::ranges::count(owner.paths, "/" QUFS_STATE_DIRECTORY "/store") != 0 &&
            client.call("status")["history"]["state"].string() != "off") {
            ranges.push_back({owner.offset * kSectorBytes,
                              (owner.sectors.end - owner.sectors.first) * kSectorBytes});
        }
    }
    return ranges;
}

Json who_owns_in_store(const Invocation& invocation, Sectors asked) {
    constexpr uint64_t kSectorsMax = uint64_t{1} << 40;
    refuse_together(invocation, {"--store", "--device"});
    const Client client = Client::for_mount(invocation);
    if (asked.end > kSectorsMax) {
        throw Error(ERANGE, "no store is that large; a sector here is 512 bytes");
    }
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const StoreRange range{asked.first * kSectorBytes, (asked.end - asked.first) * kSectorBytes};
    return print_with_holders(invocation, client, Json::object({{"mount", client.mount_point()}}),
                              "", {&range, 1});
}

std::string sectors_text(const Json& span) {
    const int64_t first = span["first"].integer();
    const int64_t last = span["last"].integer();
    return first == last ? std::to_string(first) : fmt::format("{}-{}", first, last);
}

}  // namespace

Json who_owns(const Invocation& invocation) {
    const Sectors asked = asked_sectors(invocation);
    if (invocation.has("--store")) {
        return who_owns_in_store(invocation, asked);
    }
    const Locator locator(Client::for_mount(invocation));
    const sectors::Placement& placement = locator.placement();
    const sectors::Device& device = asked_device(invocation, placement);
    if (asked.end > device.sectors) {
        throw Error(ERANGE, fmt::format("{} ends at sector {}; a sector here is 512 bytes",
                                        device.name, device.sectors - 1));
    }
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }

    const uint64_t start = &device == &placement.disk ? placement.start : 0;
    const auto clamped = [&](uint64_t sector) {
        return std::clamp(sector, asked.first, asked.end);
    };
    const Sectors inside{clamped(start), clamped(start + placement.device.sectors)};
    Located found{.owners = {}, .vacant = {}, .is_complete = true};
    if (inside.first < inside.end) {
        found = locator.locate(std::array{Sectors{inside.first - start, inside.end - start}},
                               !invocation.has("--no-wait"));
    }

    Json unowned = Json::array();
    if (asked.first < inside.first) {
        unowned.push(unowned_span({asked.first, inside.first}, 0, kReasons.back()));
    }
    for (const Vacant& vacant : found.vacant) {
        unowned.push(
            unowned_span(vacant.sectors, start, kReasons.at(static_cast<size_t>(vacant.why))));
    }
    if (inside.end < asked.end) {
        unowned.push(unowned_span({inside.end, asked.end}, 0, kReasons.back()));
    }
    Json result = Json::object({{"mount", locator.mount_point()},
                                {"device", device.name},
                                {"lower_device", placement.device.name},
                                {"lower_start", start},
                                {"complete", found.is_complete},
                                {"unreadable", found.unreadable}});
    result.set("owners", owners_to_json(locator, found, start));
    result.set("unowned", std::move(unowned));
    const Client client = Client::for_mount(invocation);
    return print_with_holders(invocation, client, result, render_who_owns(result),
                              ranges_of_store(client, found));
}

std::string render_who_owns(const Json& result) {
    std::vector<std::pair<int64_t, Row>> lines;
    for (const Json& owner : result["owners"].items()) {
        const std::string& type = owner["type"].string();
        lines.emplace_back(
            owner["first"].integer(),
            Row{sectors_text(owner), std::to_string(owner["offset"].integer()),
                shell_word(owner["path"].string()) + (type == "state"       ? " (qufs's own)"
                                                      : type == "directory" ? " (a directory)"
                                                                            : "")});
    }
    for (const Json& span : result["unowned"].items()) {
        const auto* reason = std::ranges::find(kReasons, span["reason"].string(), &Reason::word);
        lines.emplace_back(span["first"].integer(), Row{sectors_text(span), "-", reason->meaning});
    }
    std::ranges::stable_sort(lines, {}, &std::pair<int64_t, Row>::first);
    std::vector<Row> rows{{"SECTORS", "OFFSET", "OWNER"}};
    for (auto& line : lines) {
        rows.push_back(std::move(line.second));
    }

    std::string text = columns(rows);
    if (const int64_t start = result["lower_start"].integer(); start != 0) {
        text += fmt::format(
            "Sectors are those of {}, where {} starts at {}. To count from there, "
            "add --device {}.\n",
            result["device"].string(), result["lower_device"].string(), start,
            result["lower_device"].string());
    }
    return text + render_doubts(result);
}

}  // namespace qufs::cli
