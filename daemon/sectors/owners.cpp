// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/owners.hpp"

#include <algorithm>

#include "io/path.hpp"
#include "sectors/scanner.hpp"

namespace qufs::sectors {
namespace {

using backref::Reference;

constexpr size_t kCandidatesPerPage = 512;
constexpr size_t kBytesPerPage = size_t{256} << 10;
constexpr size_t kBytesPerOwner = 128;  // besides its paths

Sectors common(Sectors left, Sectors right) {
    return {std::max(left.first, right.first), std::min(left.end, right.end)};
}

std::string normal_path(const std::vector<std::string>& names) {
    std::string path = "/";
    for (const std::string& name : std::span(names).subspan(1)) {
        path = join_path(path, name);
    }
    return path;
}

std::vector<Reference> candidates(Atlas& atlas, Sectors range, const Cursor& cursor, size_t limit) {
    std::vector<Reference> found;
    if (cursor.after) {
        range.first = std::clamp(cursor.after->block, range.first, range.end - 1);
    }
    atlas.index().find_owners(range, [&](const backref::Record& record) {
        if (!cursor.after || *cursor.after < record.reference) {
            found.push_back(record.reference);
        }
        return found.size() < limit;
    });
    return found;
}

void confirm(int lower, Atlas& atlas, const Reference& candidate, Sectors range, OwnerPage& page) {
    const auto known_paths = atlas.paths(candidate.file, kLinksMax);
    Owner owner{.sectors = {}, .inode = candidate.file, .paths = {}};
    Layout layout;
    nlink_t links = 1;
    for (const std::vector<std::string>& path : known_paths) {
        try {
            if (const std::optional<Found> found = follow(lower, path, candidate.file)) {
                layout = found->layout({candidate.offset, candidate.offset + candidate.length});
                owner.is_directory = found->is_directory();
                links = owner.is_directory ? 1 : found->status.st_nlink;
                owner.paths.push_back(normal_path(path));
            }
        } catch (const Error&) {
            ++page.unconfirmed;
        }
    }
    std::ranges::sort(owner.paths);
    owner.may_have_others = layout.is_shared || owner.paths.size() < links;
    for (const Extent& extent : layout.extents) {
        owner.sectors = common(common(extent.sectors(), candidate.blocks()), range);
        if (owner.sectors.first < owner.sectors.end &&
            extent.sector - extent.offset == candidate.block - candidate.offset) {
            owner.offset = extent.offset + (owner.sectors.first - extent.sector);
            page.owners.push_back(owner);
        }
    }
}

}  // namespace

OwnerPage find_owners(int lower, Atlas& atlas, std::span<const Sectors> ranges, Cursor cursor) {
    OwnerPage page;
    size_t room = kCandidatesPerPage;
    size_t bytes = 0;
    for (; cursor.range < ranges.size(); cursor = {cursor.range + 1}) {
        const Sectors range = ranges[cursor.range];
        for (const Reference& candidate : candidates(atlas, range, cursor, room)) {
            const size_t before = page.owners.size();
            confirm(lower, atlas, candidate, range, page);
            for (const Owner& owner : std::span(page.owners).subspan(before)) {
                bytes += kBytesPerOwner;
                for (const std::string& path : owner.paths) {
                    bytes += path.size();
                }
            }
            if (--room == 0 || bytes > kBytesPerPage) {
                page.next = {cursor.range, candidate};
                return page;
            }
        }
    }
    return page;
}

}  // namespace qufs::sectors
