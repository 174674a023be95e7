// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <string>

#include "support/files.hpp"
#include "support/lower.hpp"
#include "support/process.hpp"
#include "support/verdict.hpp"

namespace qufs::test {

enum class Placement {
    elsewhere,    // the source is the lower's path, and the target a new directory
    over_source,  // source and target are one directory, a bind mount of the lower
};

// Whether the run was started with BIND=1, which makes every Mount a plain bind mount with no
// module or daemon. A test of transparency that fails that way is itself wrong.
bool bind_only();

// qufs, mounted by the real mount.qufs. Lower::path() goes on showing the bare lower.
//
// Destruction unmounts it, and fails the test if it is busy or its daemon does not exit. The
// daemon's log is printed if the test has failed.
class Mount {
  public:
    explicit Mount(const Lower& lower, Placement placement = Placement::elsewhere,
                   std::string options = {});
    Mount(Path source, Path target, std::string options = {});
    Mount(const Mount&) = delete;
    Mount& operator=(const Mount&) = delete;
    ~Mount();

    [[nodiscard]] const Path& path() const { return target_; }
    Path operator/(const Path& name) const { return target_ / name; }

    // Returns once the daemon has exited. With MNT_DETACH it does not wait.
    void unmount(int flags = 0);
    void mount();
    void remount();  // unmount(), then mount()

    // Runs the CLI in the mount's root: mount.qufs({"rule", "add", ".", "*.env", "redact"}).
    // qufs() is must_run and returns standard output; try_qufs() is run.
    std::string qufs(const Command& arguments, const User& user = root_user) const;
    [[nodiscard]] Outcome try_qufs(const Command& arguments, const User& user = root_user) const;

    // These ask the module over netlink, so they start no process and work without a daemon.
    [[nodiscard]] pid_t daemon_pid() const;  // 0 if there is none
    [[nodiscard]] std::uint64_t upcalls() const;
    [[nodiscard]] std::uint64_t cached_answers() const;

    [[nodiscard]] std::string daemon_log() const;
    void kill_daemon() const;   // SIGKILL; returns once the module has noticed
    void start_daemon() const;  // `qufsd MOUNTPOINT`; returns once it is attached

  private:
    Path source_;
    Path target_;
    std::string options_;
    Path log_;
    bool mounted_ = false;
    bool owns_bind_ = false;
    unsigned long failures_before_ = tally().failed;
};

}  // namespace qufs::test
