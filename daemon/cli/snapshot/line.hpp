// SPDX-License-Identifier: GPL-2.0-only
// What has snapshots: a mount, or a clone. service/snapshot_protocol.hpp says what a clone is made
// of.
#pragma once

#include "cli/base/client.hpp"
#include "mount/clone_mounts.hpp"

namespace qufs::cli {

struct Clone {
    int64_t id = 0;
    int64_t parent = 0;
    std::string snapshot;
    std::string path;  // absolute
};

// A mount and all of its clones. Needs CAP_SYS_ADMIN.
class Family {
  public:
    explicit Family(const Client& any);

    [[nodiscard]] const Client& main() const { return main_; }
    // Each after its parent.
    [[nodiscard]] const std::vector<Clone>& clones() const { return clones_; }
    [[nodiscard]] const Clone& clone(int64_t id) const;
    [[nodiscard]] bool is_mounted(int64_t id) const;

    // The directory whose snapshots are the clone's, or for 0 the mount's. Mounts its line if need
    // be.
    [[nodiscard]] Client line(int64_t id) const;
    // A clone as it was at a snapshot, read-only and attached nowhere.
    [[nodiscard]] Fd open_snapshot(int64_t id, const std::string& name) const;

    // The path is that of an empty directory. On failure nothing is left.
    const Clone& add(int64_t parent, const std::string& snapshot, const std::string& path);
    void mount(int64_t id) const;
    void unmount(int64_t id) const { mount::unmount_overlay(id_of(id)); }
    // Also finishes a removal that was interrupted.
    void remove(int64_t id);

  private:
    [[nodiscard]] mount::CloneId id_of(int64_t id) const { return {main_.device(), id}; }
    [[nodiscard]] std::string folder_of(int64_t id) const;
    [[nodiscard]] Fd open_line(int64_t id) const;
    // The topmost first.
    [[nodiscard]] Fd view_of(int64_t id, const std::string& word) const;
    [[nodiscard]] std::vector<Fd> bases_of(int64_t id) const;
    void load();

    Client main_;
    std::string directory_;
    std::vector<Clone> clones_;
};

// An operand that is a path in a mount or in a clone.
struct Line {
    Client client;                 // at the top of the tree that has the snapshots
    std::string top;               // as the user knows it
    std::optional<Family> family;  // of a clone
    int64_t clone = 0;

    [[nodiscard]] static Line locate(const Invocation& invocation);
    // Empty unless the path exists, and is in a clone.
    [[nodiscard]] static std::optional<Line> of_clone(const std::string& path);
};

}  // namespace qufs::cli
