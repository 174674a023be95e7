// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "support/io.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {

// Makes a snapshot of the mount or clone at `top`, and returns its view.
Path take_snapshot(const Path& top, const std::string& name);
[[nodiscard]] Path snapshot_view(const Path& top, const std::string& name);

// What `qufs ARGUMENTS --json` prints. It must succeed.
Report ask(Command arguments);
// The values of one member in each item of an array.
[[nodiscard]] Texts each(const Report& report, const std::string& array, const std::string& member);
// The message of a command that must fail.
[[nodiscard]] std::string refusal(Command arguments, const User& user = root_user);

[[nodiscard]] Texts files_with(const Path& directory, std::string_view bytes);

// Files of several kinds and sizes, links, and attributes.
void plant_tree(const Path& top);
// Changes that tree in every way.
void disturb_tree(const Path& top);

}  // namespace qufs::test
