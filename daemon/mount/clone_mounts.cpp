// SPDX-License-Identifier: GPL-2.0-only
#include "mount/clone_mounts.hpp"

#include <fmt/core.h>
#include <sys/mount.h>
#include <unistd.h>

#include <functional>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::mount {
namespace {

constexpr std::string_view kSourcePrefix = "qufs-clone";
constexpr std::string_view kLines = "/run/qufs/clones";

// The latest first, since it may lie on an earlier one.
void unmount_where(int flags, const std::function<bool(const MountEntry&)>& is_meant) {
    const std::vector<MountEntry> mounts = read_mount_table();
    for (auto entry = mounts.rbegin(); entry != mounts.rend(); ++entry) {
        if (!is_meant(*entry)) {
            continue;
        }
        // One that was a copy of another has gone with it.
        if (::umount2(entry->point.c_str(), flags | UMOUNT_NOFOLLOW) < 0 && errno != EINVAL) {
            throw_errno(fmt::format("cannot unmount the clone at {}", quote(entry->point)));
        }
        if (is_line(*entry)) {
            ::rmdir(entry->point.c_str());
        }
    }
}

}  // namespace

std::string CloneId::source() const {
    return fmt::format("{}:{}:{}", kSourcePrefix, mount, number);
}

std::string CloneId::line_point() const {
    return fmt::format("{}/{}-{}", kLines, mount, number);
}

std::optional<CloneId> clone_of(const MountEntry& entry) {
    const auto words = split(entry.source, ":");
    if (entry.type != "overlay" || words.size() != 3 || words[0] != kSourcePrefix) {
        return std::nullopt;
    }
    return CloneId{parse_number<dev_t>(words[1]).value_or(0),
                   parse_number<int64_t>(words[2]).value_or(0)};
}

bool is_line(const MountEntry& entry) {
    return entry.type == "qufs" && is_within(entry.point, kLines);
}

void unmount_overlay(CloneId clone, int flags) {
    unmount_where(flags, [&](const MountEntry& entry) { return clone_of(entry) == clone; });
}

void unmount_line(CloneId clone, int flags) {
    unmount_where(flags,
                  [&](const MountEntry& entry) { return entry.point == clone.line_point(); });
}

void unmount_clones(dev_t mount, int flags) {
    unmount_where(flags, [&](const MountEntry& entry) {
        return clone_of(entry).value_or(CloneId{}).mount == mount;
    });
    const std::string prefix = fmt::format("{}/{}-", kLines, mount);
    unmount_where(flags, [&](const MountEntry& entry) {
        return is_line(entry) && entry.point.starts_with(prefix);
    });
}

}  // namespace qufs::mount
