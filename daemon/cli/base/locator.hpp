// SPDX-License-Identifier: GPL-2.0-only
// Finds what is at some sectors of a mount's lower device. The daemon's index is brought up to date
// only as far as the question needs.
#pragma once

#include "cli/base/client.hpp"
#include "sectors/owners.hpp"

namespace qufs::cli {

using sectors::Sectors;

// Why some sectors have no owner.
enum class Vacancy {
    free,
    metadata,
    no_file,      // in use, but a whole scan found no file there
    not_indexed,  // in use, and no scan has yet looked everywhere
};

struct Vacant {
    Sectors sectors;
    Vacancy why;
};

struct Located {
    std::vector<sectors::Owner> owners;  // by sector
    std::vector<Vacant> vacant;          // likewise
    bool is_complete = false;            // no scan would add to it
    bool is_scanned = true;              // the index that answered had had a whole scan
    int64_t unreadable = 0;              // files that had to be passed over
};

class Locator {
  public:
    // Throws unless the caller is an administrator, and the lower is on ext4 or XFS.
    explicit Locator(Client client);

    [[nodiscard]] const sectors::Placement& placement() const { return placement_; }
    [[nodiscard]] const std::string& mount_point() const { return mount_point_; }
    // For a path from the lower's root.
    [[nodiscard]] std::string shown(const std::string& path) const;

    // The ranges are in order, and apart. If it may not wait, it leaves a paced scan running.
    [[nodiscard]] Located locate(std::span<const Sectors> ranges, bool waits) const;

  private:
    [[nodiscard]] Located look(std::span<const Sectors> ranges) const;
    [[nodiscard]] Located owners_of(std::span<const Sectors> ranges) const;
    [[nodiscard]] std::vector<Vacant> explain(std::span<const Sectors> gaps) const;
    [[nodiscard]] Json update(bool scans) const;
    [[nodiscard]] Json wait(const Json& ticket) const;

    Client client_;
    sectors::Placement placement_;
    std::string mount_point_;
    std::string mounted_root_;  // not "/" in a bind mount of a part
};

// For a result with the "complete" and "unreadable" of a Located.
[[nodiscard]] std::string render_doubts(const Json& result);

}  // namespace qufs::cli
