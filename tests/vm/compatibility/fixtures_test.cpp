// SPDX-License-Identifier: GPL-2.0-only
// The disks that earlier versions of qufs have left, each with what it must still show.
#include "integrity/support.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

const Path kFixtures = source_dir() / "tests/vm/compatibility/fixtures";

std::vector<std::string> fixture_names() {
    std::vector<std::string> names;
    for (const std::string& name : list_names(kFixtures)) {
        if (name.ends_with(".sums")) {
            names.push_back(Path(name).stem());
        }
    }
    return names;
}

}  // namespace

TEST_CASE("each stored format opens whole, mends itself, and takes new changes") {
    const std::string name = GENERATE(from_range(fixture_names()));
    CAPTURE(name);
    Path device;
    const Fd loop = attach_loop(64, device);
    must_run({"sh", "-c", R"(xz -dc "$0" | dd of="$1" bs=1M conv=sparse,fsync)",
              kFixtures / (name + ".ext4.xz"), device});
    const Lower lower(LowerType::ext4, device, false);
    must_run({"qufs", "check", lower.path()});
    rot(lower, "numbers.sealed", {3});

    fs::create_directory("/mnt/work");
    fs::create_directory("/mnt/clone");
    fs::create_directory_symlink(lower.path(), "/mnt/lower");
    const auto check_sums = [&] {
        must_run({"sha256sum", "--check", "--quiet", "--strict", kFixtures / (name + ".sums")},
                 {.directory = "/mnt"});
    };
    must_run({"mount.qufs", lower.path(), "/mnt/work"});
    CHECK_NOTHROW(check_sums());
    CHECK_NOTHROW(
        shell("echo more >>added; qufs snapshot create . later; qufs scrub; qufs store shrink",
              {.directory = "/mnt/work"}));
    drop_caches();
    CHECK_NOTHROW(check_sums());
    CHECK(shell("qufs snapshot rollback /mnt/clone inner >/dev/null; cat /mnt/clone/notes") ==
          "cloned\n");
    const Report status(must_run({"qufs", "status", "--json", "/mnt/work"}));
    CHECK(status["/healthy"] == "true");
    CHECK(status["/history/lost_versions"] == "0");
    CHECK(status["/integrity/counts/repaired"] == "1");
    must_run({"umount", "/mnt/work"});
    must_run({"qufs", "check", lower.path()});
    for (const char* made : {"/mnt/work", "/mnt/clone", "/mnt/lower"}) {
        fs::remove(made);
    }
}

}  // namespace qufs::test
