// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/layout.hpp"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <span>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::sectors {
namespace {

constexpr uint32_t kExtentsPerCall = 64;
constexpr uint64_t kOffsetLimit = INT64_MAX / kSectorBytes;

// XFS keeps the data of such a file on another device.
bool is_realtime(int file) {
    fsxattr attributes{};
    return ::ioctl(file, FS_IOC_FSGETXATTR, &attributes) == 0 &&
           (attributes.fsx_xflags & FS_XFLAG_REALTIME) != 0;
}

void add(Layout& layout, uint64_t offset, uint64_t sector, uint64_t length) {
    for (uint64_t done = 0; done < length; done += backref::kLengthMax) {
        layout.extents.push_back(
            {offset + done, sector + done,
             static_cast<uint32_t>(std::min<uint64_t>(length - done, backref::kLengthMax))});
    }
}

void add(Layout& layout, const fiemap_extent& extent) {
    layout.is_shared |= (extent.fe_flags & FIEMAP_EXTENT_SHARED) != 0;
    layout.is_unplaced |= (extent.fe_flags & FIEMAP_EXTENT_DELALLOC) != 0;
    if ((extent.fe_flags & (FIEMAP_EXTENT_UNKNOWN | FIEMAP_EXTENT_DATA_INLINE)) == 0) {
        add(layout, extent.fe_logical / kSectorBytes, extent.fe_physical / kSectorBytes,
            extent.fe_length / kSectorBytes);
    }
}

// False if the file has no FIEMAP.
bool ask_fiemap(int file, Sectors offsets, Layout& layout) {
    std::vector<uint64_t> buffer((sizeof(fiemap) + kExtentsPerCall * sizeof(fiemap_extent)) /
                                 sizeof(uint64_t));
    auto* request = reinterpret_cast<fiemap*>(buffer.data());
    const uint64_t end = offsets.end * kSectorBytes;
    for (uint64_t next = offsets.first * kSectorBytes; next < end;) {
        request->fm_start = next;
        request->fm_length = end - next;
        request->fm_extent_count = kExtentsPerCall;
        const int result = ::ioctl(file, FS_IOC_FIEMAP, request);
        if (result != 0 && errno == EOPNOTSUPP) {
            return false;
        }
        checked(result, "cannot ask where it is");
        const std::span<const fiemap_extent> extents(request->fm_extents,
                                                     request->fm_mapped_extents);
        for (const fiemap_extent& extent : extents) {
            if (extent.fe_logical >= next || layout.extents.empty()) {  // or it has just grown
                add(layout, extent);
            }
        }
        if (extents.size() < kExtentsPerCall ||
            (extents.back().fe_flags & FIEMAP_EXTENT_LAST) != 0) {
            break;
        }
        next = extents.back().fe_logical + extents.back().fe_length;
    }
    return true;
}

// XFS tells where a directory is only by XFS_IOC_GETBMAP, which counts in sectors. The first entry
// is the request, and each call moves it on.
void ask_xfs(int directory, Sectors offsets, Layout& layout) {
    struct Entry {
        uint64_t offset;
        int64_t sector;  // negative for a hole
        uint64_t length;
        uint32_t room;
        uint32_t filled;
    };
    std::array<Entry, 1 + kExtentsPerCall> entries{};
    Entry& request = entries[0];
    request = {offsets.first, 0, offsets.end - offsets.first, entries.size(), 0};
    do {
        checked(::ioctl(directory, _IOWR('X', 38, Entry), entries.data()),
                "cannot ask where it is");
        for (const Entry& entry : std::span(entries).subspan(1, request.filled)) {
            if (entry.sector >= 0) {
                add(layout, entry.offset, static_cast<uint64_t>(entry.sector), entry.length);
            }
        }
    } while (request.filled == kExtentsPerCall && request.length > 0);
}

}  // namespace

std::optional<Found> Found::in(int directory, const std::string& name) {
    Found found{Fd(::openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC))};
    if (!found.file && (errno == ENOENT || errno == ENOTDIR)) {
        return std::nullopt;
    }
    if (const int code = errno; !found.file) {
        throw_errno("cannot look up " + quote(name), code);
    }
    found.status = stat_of(found.file.get());
    if ((!found.is_directory() && !S_ISREG(found.status.st_mode)) ||
        found.status.st_dev != stat_of(directory).st_dev) {
        return std::nullopt;
    }
    return found;
}

Layout Found::layout(Sectors offsets) const {
    Layout layout;
    if (status.st_blocks == 0) {
        return layout;
    }
    // Without O_NONBLOCK it would wait for the holder of a lease.
    const Fd opened(
        checked(::open(descriptor_path(file.get()).c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC),
                "cannot open it"));
    if (is_realtime(opened.get())) {
        return layout;
    }
    offsets.end = std::min(offsets.end, kOffsetLimit);
    if (!ask_fiemap(opened.get(), offsets, layout)) {
        ask_xfs(opened.get(), offsets, layout);
    }
    return layout;
}

}  // namespace qufs::sectors
