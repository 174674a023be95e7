// SPDX-License-Identifier: GPL-2.0-only
// The disk that outlives each boot of scripts/power-cuts, with qufs on it.
#pragma once

#include <optional>

#include "audit.hpp"
#include "support/guest.hpp"

namespace qufs::test {

// Then the disk gets a new file system: each type in turn, and every fourth with strict durability.
inline constexpr std::uint64_t kCutsPerLower = 5;

struct Run {
    // Refuses a first boot that would not make a lower.
    Run();

    Path ledgers = std::getenv("QUFS_LEDGERS");
    std::uint64_t boot = setting("QUFS_BOOT", 0);
    std::uint64_t seed = setting("QUFS_SEED", 1) * 1000 + boot;

    [[nodiscard]] bool is_first() const { return boot == setting("QUFS_FIRST", 0); }
    [[nodiscard]] bool is_last() const { return boot == setting("QUFS_CUTS", 0); }
    [[nodiscard]] bool has_fresh_lower() const { return boot % kCutsPerLower == 0; }
    // Tells the host that it may cut the power.
    void announce_ready() const { write_file(ledgers / "ready", ""); }
};

class Disk {
  public:
    // As it is in the given boot.
    Disk(std::span<const LowerType> types, std::uint64_t boot, bool fresh);

    [[nodiscard]] const Lower& lower() const { return lower_; }
    [[nodiscard]] const Mount& mount() const { return *mount_; }

    // Each earlier boot of this lower, and then the present one.
    [[nodiscard]] std::vector<Boot> boots(const Run& run) const;
    void check(const Run& run) const;
    // Unmounts. The destructor then runs fsck.
    void check_offline();

  private:
    Lower lower_;
    std::vector<Line> found_;
    std::optional<Mount> mount_;
};

}  // namespace qufs::test
