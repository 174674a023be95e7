// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/device.hpp"

#include <fmt/core.h>
#include <linux/fsmap.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

#include <algorithm>
#include <span>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::sectors {
namespace {

constexpr uint32_t kUsageRecords = 4096;

template <typename Number>
Number number_in(std::string_view text, const std::string& file) {
    if (const auto number = parse_number<Number>(trim(text))) {
        return *number;
    }
    throw Error(ENODEV, "cannot describe the lower's device: there is no number in " + file);
}

uint64_t read_number(const std::string& file) {
    return number_in<uint64_t>(try_read(file).value_or(""), file);
}

Device describe(const std::string& folder) {
    const std::string file = folder + "/dev";
    const std::string numbers = try_read(file).value_or("");
    const size_t colon = numbers.find(':');
    Device device{split_path(folder).name,
                  makedev(number_in<unsigned>(numbers.substr(0, colon), file),
                          number_in<unsigned>(numbers.substr(colon + 1), file)),
                  read_number(folder + "/size")};
    std::ranges::replace(device.name, '!', '/');
    return device;
}

}  // namespace

Placement find_device(int lower) {
    struct statfs figures {};
    checked(::fstatfs(lower, &figures), "cannot examine the lower");
    if (figures.f_type != EXT4_SUPER_MAGIC && figures.f_type != XFS_SUPER_MAGIC) {
        throw Error(EOPNOTSUPP, "sectors can be traced to files only on ext4 and XFS");
    }
    const dev_t number = stat_of(lower).st_dev;
    const std::string folder =
        real_path(fmt::format("/sys/dev/block/{}:{}", major(number), minor(number)));
    const Device device = describe(folder);
    if (!try_read(folder + "/partition")) {
        return {device, device};
    }
    return {device, describe(split_path(folder).directory), read_number(folder + "/start")};
}

UsagePage read_usage(int lower, Sectors wanted) {
    const Fd directory = open_directory(lower);
    const auto device = static_cast<uint32_t>(stat_of(lower).st_dev);
    std::vector<uint64_t> buffer(fsmap_sizeof(kUsageRecords) / sizeof(uint64_t));
    auto* head = reinterpret_cast<fsmap_head*>(buffer.data());
    head->fmh_count = kUsageRecords;
    // Several kernels leave out a record that the upper bound cuts, so that is left open.
    head->fmh_keys[0].fmr_device = head->fmh_keys[1].fmr_device = device;
    head->fmh_keys[0].fmr_physical = wanted.first * kSectorBytes;
    head->fmh_keys[1].fmr_physical = head->fmh_keys[1].fmr_owner = UINT64_MAX;
    head->fmh_keys[1].fmr_offset = UINT64_MAX;
    head->fmh_keys[1].fmr_flags = UINT32_MAX;

    UsagePage page{{}, wanted.end};
    if (::ioctl(directory.get(), FS_IOC_GETFSMAP, head) != 0) {
        return page;
    }
    uint64_t reached = wanted.first;
    for (const fsmap& record : std::span<const fsmap>(head->fmh_recs, head->fmh_entries)) {
        const Sectors sectors{
            std::max<uint64_t>(reached, record.fmr_physical / kSectorBytes),
            std::min<uint64_t>(wanted.end,
                               (record.fmr_physical + record.fmr_length) / kSectorBytes)};
        if (sectors.first >= sectors.end) {
            continue;
        }
        reached = sectors.end;
        if ((record.fmr_flags & FMR_OF_SPECIAL_OWNER) != 0 && record.fmr_owner != FMR_OWN_UNKNOWN) {
            page.known.push_back({sectors, record.fmr_owner == FMR_OWN_FREE});
        }
    }
    if (head->fmh_entries == kUsageRecords && reached > wanted.first) {
        page.end = reached;
    }
    return page;
}

}  // namespace qufs::sectors
