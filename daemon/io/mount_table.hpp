// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qufs {

struct MountEntry {
    int id = 0;
    int parent = 0;
    dev_t device = 0;
    std::string root;  // within the file system: "/" unless this is a bind mount of a part
    std::string point;
    std::string type;
    std::string source{};
};

// Undoes the \ooo escapes of the mount tables in /proc.
[[nodiscard]] std::string unescape_mount_field(std::string_view field);

// Parses the text of /proc/PID/mountinfo.
[[nodiscard]] std::vector<MountEntry> parse_mount_table(std::string_view text);

// This process's mounts.
[[nodiscard]] std::vector<MountEntry> read_mount_table();

// The mount that a descriptor is on; empty if it is detached. Never calls the file system.
[[nodiscard]] std::optional<MountEntry> mount_of(int descriptor);

// The device number of the mount that a descriptor is on, even a detached one.
[[nodiscard]] dev_t device_of_mount(int descriptor);

}  // namespace qufs
