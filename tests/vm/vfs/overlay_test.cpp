// SPDX-License-Identifier: GPL-2.0-only
// overlayfs on top of the mount.
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include "support/io.hpp"

namespace qufs::test {

TEST_CASE("overlayfs works with its lower or upper layer or both on the mount") {
    using Names = std::vector<std::string>;
    const Lower lower;
    const Mount mount(lower);
    const auto [base_on_mount, upper_on_mount] =
        GENERATE(std::pair(true, false), std::pair(false, true), std::pair(true, true));
    CAPTURE(base_on_mount, upper_on_mount);
    const Path base = (base_on_mount ? mount.path() : lower.path()) / "base";
    const Path writable = upper_on_mount ? mount.path() : lower.path();
    for (const Path& directory : {base / "directory", writable / "upper", writable / "work"}) {
        fs::create_directories(directory);
    }
    for (const char* name : {"edited", "removed", "renamed", "directory/hidden"}) {
        write_file(base / name, "base");
    }
    fs::copy_file("/bin/echo", base / "echo");
    REQUIRE(::setxattr((base / "edited").c_str(), "user.a", "kept", 4, 0) == 0);
    {
        const OtherMount overlay("overlay", "none", scratch_directory(), 0,
                                 "lowerdir=" + base.string() +
                                     ",upperdir=" + (writable / "upper").string() +
                                     ",workdir=" + (writable / "work").string());
        CHECK(must_run({overlay / "echo", "runs"}) == "runs\n");
        CHECK(Mapping(open_file(overlay / "edited", O_RDONLY), 4, PROT_READ, MAP_PRIVATE).text() ==
              "base");

        const Fd file = open_file(overlay / "edited", O_RDWR);
        write_at(file, 4, " and more");
        Mapping(file, 4, PROT_READ | PROT_WRITE, MAP_SHARED).store(0, "BASE");
        CHECK(::fsync(file.get()) == 0);
        CHECK(::flock(file.get(), LOCK_EX) == 0);
        CHECK(::getxattr((overlay / "edited").c_str(), "user.a", nullptr, 0) == 4);
        fs::remove(overlay / "removed");
        fs::rename(overlay / "renamed", overlay / "moved");
        fs::remove_all(overlay / "directory");
        fs::create_directory(overlay / "directory");

        write_file("/proc/sys/vm/drop_caches", "2");
        CHECK(list_names(overlay.path()) == Names{"directory", "echo", "edited", "moved"});
        CHECK(list_names(overlay / "directory").empty());
        CHECK(read_file(overlay / "moved") == "base");
    }
    CHECK(read_file(lower / "upper/edited") == "BASE and more");
    CHECK(read_file(lower / "base/edited") == "base");
    CHECK(fs::is_character_file(lower / "upper/removed"));
}

}  // namespace qufs::test
