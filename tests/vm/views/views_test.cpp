// SPDX-License-Identifier: GPL-2.0-only
// Views: a suffix on any directory or quFile chooses how everything below it is shown.
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {
namespace {

struct Album : Site {
    Album() {
        make_qufile("album/2026/photo.jpg", {{"full.jpg", "full"}, {"thumb.jpg", "thumbnail"}},
                    {"view=small file=thumb.jpg", "file=full.jpg"});
        put("album/2026/caption", "plain");
        put("album/upload.env", original);
    }
};

}  // namespace

TEST_CASE("views: raw shows containers as stored, over a whole subtree") {
    const Album site;
    for (const Path raw : {"album.quFile/2026", "album.quFile.raw/2026", "album/2026.quFile",
                           "album/2026/.quFile.raw", ".quFile.raw/album/2026"}) {
        CAPTURE(raw);
        CHECK(site.list(guest_user, raw) == Names{"caption", "photo.jpg.quFile"});
        CHECK(site.list(guest_user, raw / "photo.jpg.quFile") ==
              Names{".policy", "full.jpg", "thumb.jpg"});
        CHECK(site.read(guest_user, raw / "photo.jpg.quFile/thumb.jpg") == "thumbnail");
        CHECK(site.read(guest_user, raw / "photo.jpg") == "ENOENT");
        CHECK(site.read(guest_user, raw / "caption") == "plain");
    }
    CHECK(site.read(guest_user, "album/2026/photo.jpg.quFile.raw/thumb.jpg") == "thumbnail");

    // Using a view leaves no trace in any listing, and the state directory is in none.
    CHECK(site.list(guest_user) == Names{"album"});
    CHECK(site.list(root_user, ".quFile.raw") == Names{"album"});
    CHECK(site.list(guest_user, "album/2026") == Names{"caption", "photo.jpg"});
    CHECK(try_stat(site / ".qufs.quFile") == "ENOENT");
    CHECK(try_stat(site / ".qufs.quFile.raw") == "ENOENT");
    CHECK(try_stat(site / ".quFile.raw/.qufs") == "ENOENT");

    // A copy made in the raw view is a whole quFile.
    must_run({"cp", "-a", site / "album.quFile/2026", site / "album.quFile/2027"});
    CHECK(site.list(guest_user, "album/2027") == Names{"caption", "photo.jpg"});
    CHECK(site.read(guest_user, "album/2027/photo.jpg") == "full");
}

TEST_CASE("views: a policy's own word selects its representation for a subtree or one file") {
    Album site;
    site.protect();
    const auto check_small = [&] {
        CHECK(site.read(guest_user, "album.quFile.small/2026/photo.jpg") == "thumbnail");
        CHECK(site.read(guest_user, "album/2026/photo.jpg.quFile.small") == "thumbnail");
        CHECK(site.read(guest_user, "album/2026/.quFile.small/photo.jpg") == "thumbnail");
        CHECK(site.read(guest_user, "album/2026/photo.jpg") == "full");
    };
    CHECK(site.list(guest_user, "album/2026") == Names{"caption", "photo.jpg"});
    check_small();
    CHECK(site.list(guest_user, "album.quFile.small/2026") == Names{"caption", "photo.jpg"});

    // A policy that does not know the word shows its default.
    CHECK(site.read(guest_user, "album.quFile.small/upload.env") == masked);
    CHECK(site.read(trusted_user, "album.quFile.small/upload.env") == original);

    const Names all = site.list(guest_user, "album.quFile.all/2026");
    REQUIRE(all.size() == 3);
    Names contents;
    for (const std::string& name : all) {
        contents.push_back(site.read(guest_user, "album.quFile.all/2026/" + name));
    }
    CHECK_THAT(contents, Catch::Matchers::UnorderedEquals(Names{"plain", "full", "thumbnail"}));

    CHECK(try_stat(site / "album.quFile.tiny") == "ENOENT");
    CHECK(try_stat(site / "absent.quFile.small") == "ENOENT");
    CHECK(try_stat(site / "album/2026/caption.quFile.small") == "ENOENT");

    site.mount.remount();
    check_small();
}

TEST_CASE("views: a word is known as soon as wrap or a rule brings it") {
    const Site site;
    site.put("full.jpg", "full");
    site.put("thumb.jpg", "thumbnail");
    site.put("draft.txt", "draft");
    CHECK(try_stat(site / ".quFile.small") == "ENOENT");

    site.mount.qufs({"wrap", "photo.jpg", "select", "full.jpg", "thumb.jpg", "--set",
                     "case=view=small file=thumb.jpg"});
    CHECK(site.read(guest_user, ".quFile.small/photo.jpg") == "thumbnail");

    site.add_rule(".", "draft*", "select", {"case=view=published hide"});
    CHECK(site.list(guest_user, ".quFile.published") == Names{"photo.jpg"});
    CHECK(site.list(guest_user) == Names{"draft.txt", "photo.jpg"});
}

TEST_CASE("views: plain files are one and the same in every view") {
    const Album site;
    const Path live = site / "album/2026";
    const Path view = site / "album.quFile.redacted/2026";
    CHECK(try_stat(live / "new") == "ENOENT");
    CHECK(try_stat(view / "newer") == "ENOENT");

    write_file(view / "new", "from the view");
    CHECK(content_of(live / "new") == "from the view");
    REQUIRE(try_rename(live / "new", live / "newer") == "ok");
    CHECK(content_of(view / "new") == "ENOENT");
    CHECK(content_of(view / "newer") == "from the view");
    REQUIRE(result_of(::chmod((view / "newer").c_str(), 0600)) == "ok");
    CHECK(site.read(guest_user, live / "newer") == "EACCES");

    CHECK(try_rename(view / "newer", live / "moved") == "EXDEV");
    CHECK(try_rename(live / "newer", view / "moved") == "EXDEV");
    CHECK(try_link(view / "newer", live / "linked") == "EXDEV");
    CHECK(try_rename(live / "newer", site / "album.quFile/2026/moved") == "ok");

    // Programs that walk trees must not take a view for a loop.
    CHECK(status_of(view).st_dev != status_of(live).st_dev);

    // A view's name is no handle on the directory itself.
    std::filesystem::create_directory(site / "empty");
    CHECK(result_of(::rmdir((site / "empty.quFile.redacted").c_str())) != "ok");
    CHECK(try_rename(site / "album.quFile.redacted", site / "renamed") != "ok");
    CHECK(list_names(site.lower.path()) == Names{".qufs", "album", "empty"});

    REQUIRE(try_rename(site / "album", site / "gallery") == "ok");
    CHECK(try_stat(view) == "ENOENT");
    CHECK(content_of(site / "gallery.quFile.redacted/2026/caption") == "plain");
}

TEST_CASE("views: a view gives no way past a directory's permissions") {
    const Album site;
    const Names paths{"album.quFile/2026/caption", "album/2026.quFile.redacted/caption",
                      "album/2026/.quFile.raw/caption", "album/2026/photo.jpg",
                      "album/2026/photo.jpg.quFile/full.jpg"};
    for (const std::string& path : paths) {
        CAPTURE(path);
        CHECK(acting(guest_user, [&] { return try_open(site / path, O_RDONLY); }) == "ok");
    }

    const Path container = site / "album/2026/photo.jpg.quFile";
    REQUIRE(result_of(::chmod(container.c_str(), 0700)) == "ok");
    CHECK(site.read(guest_user, "album/2026/photo.jpg") == "EACCES");
    as_user(guest_user, [&] {
        CHECK(try_link(site / "album/2026/photo.jpg", site / "alias") == "EACCES");
        CHECK(result_of(::truncate((site / "album/2026/photo.jpg").c_str(), 0)) == "EACCES");
    });
    CHECK(site.read(root_user, "album/2026/photo.jpg") == "full");
    REQUIRE(result_of(::chmod(container.c_str(), 0777)) == "ok");

    REQUIRE(result_of(::chmod((site / "album/2026").c_str(), 0700)) == "ok");
    for (const std::string& path : paths) {
        CAPTURE(path);
        CHECK(site.read(guest_user, path) == "EACCES");
    }
}

}  // namespace qufs::test
