// SPDX-License-Identifier: GPL-2.0-only
// Allocation failures while sealed files are read and edited. A call may fail, but an edit is never
// taken for damage.
#include "faults/sweep.hpp"
#include "support/io.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {

TEST_CASE("allocation failures while a sealed file is read and edited", "[debug]") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "history=off");
    mount.qufs({"rule", "add", ".", "*", "protect"});
    const Path file = mount / "file";
    const std::string bytes = pattern(2 * kPage);
    sweep({.prepare =
               [&] {
                   write_file(file, bytes);
                   mount.qufs({"sync", "."});
                   drop_caches();
               },
           .attempt =
               [&] {
                   check_equal(digest_of(read_file(file)), digest_of(bytes));
                   write_at(open_file(file, O_WRONLY), 10, "edited");
               },
           .recover =
               [&] { CHECK(digest_of(read_file(file)) == digest_of(read_file(lower / "file"))); }});
    CHECK(status_of(mount)["/integrity/counts/repaired"] == "0");
}

}  // namespace qufs::test
