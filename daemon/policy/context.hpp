// SPDX-License-Identifier: GPL-2.0-only
// What a policy may consult. These are plain values: whoever asks the engine fills them in.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace qufs::policy {

struct Group {
    std::uint32_t gid = 0;
    std::string name;  // empty if the gid has none
};

struct Caller {
    static constexpr std::uint32_t kNobody = 0xffffffffU;

    std::uint32_t uid = kNobody;
    std::string user;           // empty if the uid has no name
    std::vector<Group> groups;  // the file system gid first, then the supplementary groups
    std::string program;        // the executable's path, or empty
    std::string cgroup;         // "/user.slice/...", or empty
};

// What is unknown is left empty. The comments give the QUFS_FIELD_* that a member belongs to.
struct Machine {
    std::string host;                   // HOST
    std::string os_name;                // OS: "Linux"
    std::string os_release;             // OS: as uname -r
    std::string os_version;             // OS: as uname -v
    std::string machine;                // MACHINE: "x86_64"
    std::string cpu_vendor;             // CPU
    std::string cpu_model;              // CPU
    std::optional<double> cpu_mhz;      // CPU
    std::optional<double> cpu_load;     // CPU_LOAD: 0 to 1
    std::optional<double> memory_load;  // MEMORY_LOAD: 0 to 1
    std::string power;                  // POWER: "ac" or "battery"
    std::string location;               // LOCATION: a name, such as "office"
    std::optional<double> latitude;     // LOCATION: degrees
    std::optional<double> longitude;    // LOCATION: degrees
    std::optional<double> bandwidth;    // BANDWIDTH: bytes a second, to the server
    std::optional<double> latency_ms;   // LATENCY
    std::optional<double> free_space;   // FREE_SPACE: bytes
    bool is_remote = false;      // CACHE: the lower is on a server, or its bandwidth is overridden
    bool link_is_stale = false;  // bandwidth and latency are to be measured before they are used
};

}  // namespace qufs::policy
