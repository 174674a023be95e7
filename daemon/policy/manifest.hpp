// SPDX-License-Identifier: GPL-2.0-only
// What a policy's file says about itself.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::policy {

struct Manifest {
    std::string summary;
    std::vector<std::string> views;
    std::uint64_t memory_bytes = 0;
    std::uint64_t output_bytes = 0;
    std::uint32_t generate_ms_per_mib = 0;
    bool any_file = false;    // QUFS_POLICY_ANY_FILE
    bool protecting = false;  // QUFS_POLICY_PROTECTING
    bool versioning = false;  // QUFS_POLICY_VERSIONING
    bool is_open = false;     // QUFS_POLICY_OPEN
    std::string program;
};

// Reads the manifest's section of the shared object, and runs nothing. Throws Error(ENOEXEC).
[[nodiscard]] Manifest read_manifest(int library);

// Whether the name of a policy or a view is 1 to 31 letters, digits, hyphens and underscores.
[[nodiscard]] bool is_word(std::string_view text);

}  // namespace qufs::policy
