// SPDX-License-Identifier: GPL-2.0-only
// Starting a mount's daemon in the background.
#pragma once

#include <string>

#include "io/fd.hpp"

namespace qufs::mount {

// Opens the path, which must be where a qufs mount is mounted.
[[nodiscard]] Fd open_mount_point(const std::string& path);

enum class Log { fresh, continued };

// Starts qufsd for the mount whose root is open as the descriptor, and which may be detached. It is
// a systemd service where systemd runs. Returns when the rules are in force, or throws the daemon's
// own reason for giving up.
void start_daemon(int root, const std::string& mount_point, Log log);

// Runs "qufs clones mount". A failure is only a warning, since the mount itself works.
void mount_clones(const std::string& mount_point);

// In the daemon: lets start_daemon() return.
void announce_ready(Fd ready_pipe);

}  // namespace qufs::mount
