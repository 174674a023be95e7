// SPDX-License-Identifier: GPL-2.0-only
#include "io/mount_table.hpp"

#include <fmt/core.h>
#include <sys/sysmacros.h>

#include <algorithm>

#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs {
namespace {

std::string read_proc(const std::string& path) {
    constexpr size_t kLimit = 256 << 20;
    return read_all(open_at(AT_FDCWD, path, O_RDONLY).get(), kLimit, path);
}

}  // namespace

std::string unescape_mount_field(std::string_view field) {
    std::string bytes;
    while (!field.empty()) {
        const std::string_view digits = field.substr(1, 3);
        unsigned char byte = 0;
        if (field.front() == '\\' &&
            std::from_chars(digits.begin(), digits.end(), byte, 8).ptr - digits.begin() == 3) {
            bytes += static_cast<char>(byte);
            field.remove_prefix(4);
        } else {
            bytes += field.front();
            field.remove_prefix(1);
        }
    }
    return bytes;
}

std::vector<MountEntry> parse_mount_table(std::string_view text) {
    constexpr std::ptrdiff_t kFixedFields = 6;
    std::vector<MountEntry> mounts;
    for (const std::string_view line : split(text, "\n")) {
        const auto fields = split(line, " ");
        if (std::ssize(fields) < kFixedFields + 2) {
            continue;
        }
        const auto dash = std::find(fields.begin() + kFixedFields, fields.end() - 1, "-");
        const auto device = split(fields[2], ":");
        if (dash == fields.end() - 1 || device.size() != 2) {
            continue;
        }
        mounts.push_back({.id = parse_number<int>(fields[0]).value_or(0),
                          .parent = parse_number<int>(fields[1]).value_or(0),
                          .device = makedev(parse_number<unsigned>(device[0]).value_or(0),
                                            parse_number<unsigned>(device[1]).value_or(0)),
                          .root = unescape_mount_field(fields[3]),
                          .point = unescape_mount_field(fields[4]),
                          .type = unescape_mount_field(dash[1]),
                          .source = fields.end() - dash > 2 ? unescape_mount_field(dash[2]) : ""});
    }
    return mounts;
}

std::vector<MountEntry> read_mount_table() {
    return parse_mount_table(read_proc("/proc/self/mountinfo"));
}

std::optional<MountEntry> mount_of(int descriptor) {
    const std::string information = read_proc(fmt::format("/proc/self/fdinfo/{}", descriptor));
    const auto words = split(information, " \t\n");
    const auto label = std::ranges::find(words, "mnt_id:");
    if (words.end() - label >= 2) {
        for (MountEntry& mount : read_mount_table()) {
            if (mount.id == parse_number<int>(label[1])) {
                return std::move(mount);
            }
        }
    }
    return std::nullopt;
}

dev_t device_of_mount(int descriptor) {
    const std::optional<MountEntry> mount = mount_of(descriptor);
    return mount ? mount->device : stat_of(descriptor).st_dev;
}

}  // namespace qufs
