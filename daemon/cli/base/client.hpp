// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>

#include "cli/base/command.hpp"
#include "io/fd.hpp"
#include "io/mount_table.hpp"
#include "policy/binding.hpp"

namespace qufs::cli {

// A directory in a qufs mount, through which commands reach the module and the daemon.
class Client {
  public:
    // These throw if the path is not in a qufs mount.
    Client(Fd directory, const std::string& path);
    [[nodiscard]] static Client at_directory(const std::string& path);
    // Also takes a file, for its directory.
    [[nodiscard]] static Client near(const std::string& path);
    // The first operand; without one the working directory, or else the only qufs mount.
    [[nodiscard]] static Client for_mount(const Invocation& invocation);

    [[nodiscard]] int directory() const { return directory_.get(); }
    [[nodiscard]] dev_t device() const;
    [[nodiscard]] std::string mount_point() const;
    [[nodiscard]] std::string restart_advice() const;

    // Returns the daemon's result, or throws its error.
    Json call(const std::string& command, const Json& arguments = Json::object()) const;
    // Likewise for a job: returns its last result, after showing each to `step`.
    Json run_job(const std::string& command, const Json& arguments,
                 const std::function<void(const Json&)>& step = {}) const;

  private:
    Fd directory_;
};

[[nodiscard]] bool is_in_qufs(int descriptor);

// Has the policy check what the user typed. This runs with the user's own rights and mounts,
// because settings may name paths.
[[nodiscard]] policy::Binding checked_binding(const std::string& policy,
                                              const std::vector<std::string>& settings);

}  // namespace qufs::cli
