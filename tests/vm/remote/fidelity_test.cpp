// SPDX-License-Identifier: GPL-2.0-only
// Editing a picture of which only a poorer copy is shown.
#include <sys/mman.h>

#include "io/file.hpp"
#include "remote/site.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

void check_edits(const Mount& mount, const Path& view, const Path& stored) {
    const Path photo = view / "PHOTO.JPG";
    const Path draft = view / "draft";
    const Path lowest = mount / ".quFile.lowest/PHOTO.JPG";
    const std::string original = make_jpeg();
    const ActingAs user(trusted_user);
    const std::string poorer = read_file(photo);
    REQUIRE(poorer.size() < original.size() / 2);

    CHECK(rewrite(photo, poorer) == 0);
    CHECK(rewrite(photo, poorer, 0) == 0);
    {
        const Fd file = open_file(photo, O_RDWR);
        write_at(file, 9000, poorer.substr(9000, 100));
        CHECK(error_of(::pwrite(file.get(), "pixels", 6, 9000)) == EROFS);
        CHECK(::mmap(nullptr, kPage, PROT_WRITE, MAP_SHARED, file.get(), 0) == MAP_FAILED);
    }
    CHECK(rewrite(photo, std::string(poorer).replace(9000, 6, "pixels")) == EROFS);
    CHECK(rewrite(photo, poorer.substr(0, 9000)) == EROFS);
    CHECK(rewrite(photo, "") == EROFS);
    CHECK(error_of(::truncate(photo.c_str(), 0)) == EROFS);
    CHECK(error_of(::unlink(photo.c_str())) == EROFS);
    write_file(draft, make_jpeg(2));
    CHECK(error_of(::rename(draft.c_str(), photo.c_str())) == EROFS);
    CHECK(read_file(draft) == make_jpeg(2));
    CHECK(read_file(stored) == original);

    Texts versions{original};
    const auto check_carried = [&](const std::string& comment) {
        versions.push_back(with_comment(original, comment));
        CHECK(read_file(stored) == versions.back());
        CHECK(read_file(lowest).find(comment) != std::string::npos);
        CHECK(eventually([&] { return read_file(photo) == with_comment(poorer, comment); }));
    };
    write_at(open_file(photo, O_WRONLY), static_cast<off_t>(poorer.find("noon")), "dusk");
    check_carried("taken at dusk");
    CHECK(rewrite(photo, with_comment(poorer, std::string(9000, 'x'))) == 0);
    check_carried(std::string(9000, 'x'));
    CHECK(rewrite(photo, with_comment(poorer, "short")) == 0);
    check_carried("short");
    write_file(draft, with_comment(poorer, "saved by rename"));
    fs::rename(draft, photo);
    check_carried("saved by rename");
    const Texts kept = version_texts(mount / "PHOTO.JPG");
    CHECK(std::ranges::all_of(
        versions, [&](const auto& text) { return std::ranges::count(kept, text) == 1; }));
}

void slow_down(const Mount& mount) {
    mount.qufs({"rule", "add", ".", "*.jpg", "fidelity"});
    mount.qufs({"context", ".", "set", "bandwidth", "10K"});
}

}  // namespace

TEST_CASE("a poorer copy takes edits of its metadata, and none of its pixels") {
    const Export shared;
    shared.plant("PHOTO.JPG", make_jpeg());
    SECTION("on a local disk") {
        const Mount mount(shared.disk);
        mount.qufs({"config", ".", "set", "generator-deadline", "60000"});
        slow_down(mount);
        CHECK(as_user(guest_user, [&] { return rewrite(mount / "PHOTO.JPG", ""); }) == EACCES);
        check_edits(mount, mount.path(), shared.disk / "PHOTO.JPG");
    }
    SECTION("on NFS") {
        const Machine machine(shared, "4.2");
        slow_down(machine.mount);
        // In the default view, the original is shown as soon as it has been fetched.
        check_edits(machine.mount, machine / ".quFile.high", shared.disk / "PHOTO.JPG");
    }
}

TEST_CASE("a poorer copy that is saved after the link has recovered leaves the original alone") {
    const Lower lower;
    write_file(lower / "photo.jpg", make_jpeg());
    const Mount mount(lower);
    const Path photo = mount / "photo.jpg";
    mount.qufs({"config", ".", "set", "generator-deadline", "60000"});
    slow_down(mount);
    const std::string poorer = read_file(photo);
    mount.qufs({"context", ".", "set", "bandwidth", "1G"});
    REQUIRE(fs::file_size(photo) == make_jpeg().size());

    write_file(mount / "draft", poorer);
    CHECK(rewrite(photo, poorer) == EROFS);
    CHECK(error_of(::rename((mount / "draft").c_str(), photo.c_str())) == EROFS);
    CHECK(error_of(::unlink(photo.c_str())) == EROFS);
    CHECK(read_file(photo) == make_jpeg());
    CHECK(rewrite(photo, make_jpeg(2)) == 0);
    CHECK(read_file(lower / "photo.jpg") == make_jpeg(2));
}

TEST_CASE("an edit of a poorer copy disturbs no reader, and a failed one changes nothing") {
    const Lower lower;
    checked(::chown(lower.path().c_str(), trusted_user.uid, trusted_user.gid), "chown");
    const Mount mount(lower);
    const Path photo = mount / "photo.jpg";
    mount.qufs({"config", ".", "set", "generator-deadline", "60000"});
    as_user(trusted_user, [&] { write_file(photo, make_jpeg(), 0622); });
    slow_down(mount);
    const Fd reader = open_file(photo, O_RDONLY);
    const std::string poorer = read_file("/proc/self/fd/" + std::to_string(reader.get()));
    const Fd warm = open_file(photo, O_RDONLY);
    CHECK(as_user(guest_user, [&] { return open_error(photo, O_WRONLY); }) == EACCES);

    as_user(trusted_user, [&] {
        Fd writer = open_file(photo, O_WRONLY | O_TRUNC);
        CHECK(stat_of(warm.get()).st_size == static_cast<off_t>(poorer.size()));
        write_at(writer, 0, with_comment(poorer, "a"));
        checked(::fchmod(writer.get(), 0444), "fchmod");
        CHECK(::close(writer.release()) == 0);
    });
    const std::string stored = with_comment(make_jpeg(), "a");
    CHECK(read_file(lower / "photo.jpg") == stored);

    must_run({"chattr", "+a", lower / "photo.jpg"});
    CHECK(rewrite(photo, "tail", O_APPEND) != 0);
    CHECK(read_file(lower / "photo.jpg") == stored);
    must_run({"chattr", "-a", lower / "photo.jpg"});
}

TEST_CASE("a saved picture gets its poorer copies in the background") {
    const Lower lower;
    const Mount mount(lower);
    mount.qufs({"config", ".", "set", "generator-deadline", "60000"});
    slow_down(mount);
    // It adds nothing to the cache, so only its place in the queue tells that it has been tried.
    const std::string cut = make_jpeg().substr(0, 100'000);
    write_file(mount / "cut.jpg", cut);
    write_file(mount / "saved.jpg", make_jpeg(1, JpegKind::cmyk));
    write_file(mount / "draft", make_jpeg(2, JpegKind::progressive));
    fs::rename(mount / "draft", mount / "renamed.jpg");
    REQUIRE(comes_to_cache(mount, 8));

    const Report status = report_of(mount, {"status"});
    CHECK(status["/policies/failed/0/path"] == "/cut.jpg");
    CHECK(read_file(mount / "cut.jpg") == cut);
    for (const char* name : {"saved.jpg", "renamed.jpg"}) {
        CHECK(fs::file_size(mount / name) < fs::file_size(lower / name));
        CHECK(must_run({"djpeg", mount / name}).starts_with("P6\n640 480\n"));
    }
    CHECK(report_of(mount, {"status"})["/policies/generations"] == status["/policies/generations"]);
}

TEST_CASE("the policy of the guide works as the guide says") {
    const Lower lower;
    const Mount mount(lower);
    CHECK_THAT(mount.try_qufs({"rule", "add", ".", "*.log", "preview", "lines=few"}).err,
               Catch::Contains("lines=NUMBER"));
    mount.qufs({"rule", "add", ".", "*.log", "preview", "lines=2"});
    write_file(mount / "build.log", "one\ntwo\nthree\n");
    CHECK(comes_to_cache(mount, 1));
    CHECK(read_file(mount / "build.log") == "one\ntwo\nthree\n");
    mount.qufs({"context", ".", "set", "power", "battery"});
    CHECK(read_file(mount / "build.log") == "one\ntwo\n");
    CHECK_THAT(mount.qufs({"explain", "build.log"}), Catch::Contains("on battery"));
}

}  // namespace qufs::test
