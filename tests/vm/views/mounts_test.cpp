// SPDX-License-Identifier: GPL-2.0-only
// A view is a second path to each file, and must not lead past the mounts that are on the first.
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {
namespace {

// Gives the process mounts of its own, which end with it.
void enter_mount_namespace() {
    REQUIRE(result_of(::unshare(CLONE_NEWNS)) == "ok");
    REQUIRE(result_of(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr)) == "ok");
}

void bind(const Path& source, const Path& target) {
    REQUIRE(result_of(::mount(source.c_str(), target.c_str(), nullptr, MS_BIND, nullptr)) == "ok");
}

}  // namespace

TEST_CASE("mounts: no view leads past a mask or a read-only bind mount") {
    const Site site;
    site.put("home/keys/private", "hidden");
    site.put("home/token", "hidden");
    site.put("home/project/source", "text");
    site.put("home/readme", "plain");
    const Names masked_paths{"home/keys.quFile/private", "home/.quFile.raw/keys/private",
                             "home.quFile.redacted/keys/private", "home.quFile/token",
                             ".quFile.redacted/home/token"};
    const auto check_masked_paths = [&](const std::string& expected) {
        for (const std::string& path : masked_paths) {
            CAPTURE(path);
            CHECK(site.read(guest_user, path) == expected);
        }
    };
    check_masked_paths("hidden");

    as_user(root_user, [&] {
        enter_mount_namespace();
        bind(scratch_directory(), site / "home/keys");
        bind("/dev/null", site / "home/token");
        bind(site / "home/project", site / "home/project");
        REQUIRE(result_of(::mount(nullptr, (site / "home/project").c_str(), nullptr,
                                  MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr)) == "ok");
        check_masked_paths("EXDEV");
        drop_caches();
        check_masked_paths("EXDEV");

        const ActingAs guest(guest_user);
        const Path view = site / "home.quFile";
        CHECK(content_of(view / "readme") == "plain");
        CHECK(try_write(site / "home/project.quFile/source", "changed") == "EXDEV");
        CHECK(try_write(site / "home/project/.quFile.raw/source", "changed") == "EROFS");
        CHECK(try_rename(view / "keys", view / "moved") == "EBUSY");
        CHECK(try_rename(view / "readme", view / "token") == "EBUSY");
        CHECK(try_unlink(view / "token") == "EBUSY");
        CHECK(try_link(view / "token", view / "alias") == "EXDEV");
        CHECK(list_names(site / "home/keys").empty());
    });
    check_masked_paths("hidden");
    CHECK(read_file(site.lower / "home/project/source") == "text");
}

TEST_CASE("mounts: with views=admin only an administrator names a view, and may lend it") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "views=admin");
    std::filesystem::create_directories(mount / "project/song.quFile");
    write_file(mount / "project/song.quFile/song.mp3", "lossy");
    write_file(mount / "project/app.env", original);
    mount.qufs({"rule", "add", ".", "*.env", "redact", "trust-user=trusted"});
    const auto trusted_read = [&](const Path& path) {
        return acting(trusted_user, [&] { return content_of(path); });
    };

    for (const char* path : {"project.quFile/app.env", "project/.quFile.redacted/app.env",
                             "project/app.env.quFile.redacted"}) {
        CAPTURE(path);
        CHECK(trusted_read(mount / path) == "ENOENT");
        CHECK(content_of(mount / path) == masked);
        CHECK(trusted_read(mount / path) == "ENOENT");
    }
    CHECK(trusted_read(mount / "project/app.env") == original);
    CHECK(trusted_read(mount / "project/song") == "lossy");

    const BindMount sandbox(mount / "project.quFile.redacted");
    CHECK(trusted_read(sandbox / "app.env") == masked);
}

}  // namespace qufs::test
