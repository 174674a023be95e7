// SPDX-License-Identifier: GPL-2.0-only
// Everything that a guest test needs. A test case runs as root in a process of its own, with the
// module loaded and qufs installed under /usr. The root file system is writable, and is thrown away
// with the VM. Helpers throw qufs::Error when they cannot do their job, which fails the test.
//
//     TEST_CASE("a file written through the mount is in the lower") {
//         const Lower lower(GENERATE(from_range(all_lower_types)));
//         const Mount mount(lower);
//         write_file(mount / "notes", "text");
//         CHECK(read_file(lower / "notes") == "text");
//         CHECK(as_user(guest_user, [&] { return read_file(mount / "notes"); }) == "text");
//     }
#pragma once

#include <catch2/catch.hpp>

#include "support/files.hpp"
#include "support/lower.hpp"
#include "support/mount.hpp"
#include "support/process.hpp"
#include "support/user.hpp"
#include "testing.hpp"
