// SPDX-License-Identifier: GPL-2.0-only
// Explicit quFiles: a container in the lower that programs see as ordinary files.
#include <dirent.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <memory>

#include "site.hpp"

namespace qufs::test {
namespace {

// A guest sees music/song.mp3 and cannot edit it. Everyone else sees music/song.flac.
struct Library : Site {
    Library() {
        make_qufile(
            "music/song", {{"song.flac", "lossless"}, {"song.mp3", "lossy"}},
            {"user=guest file=*.mp3 name={stem}.mp3 edit=refuse", "file=*.flac name={stem}.flac"});
    }
};

// The entry that readdir gives for a name.
dirent entry_for(const Path& path) {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(::opendir(path.parent_path().c_str()),
                                                        ::closedir);
    REQUIRE(directory != nullptr);
    dirent found{};
    while (const dirent* entry = ::readdir(directory.get())) {
        if (path.filename() == entry->d_name) {
            found.d_ino = entry->d_ino;
            found.d_type = entry->d_type;
        }
    }
    return found;
}

}  // namespace

TEST_CASE("explicit: wrap gives each caller their own name, and unwrap gives the files back") {
    const Site site(LowerType::ext4, Placement::over_source);
    site.put("song.flac", "lossless");
    site.put("song.mp3", "lossy");
    const ino_t inode = status_of(site.lower / "song.flac").st_ino;

    const Report wrapped = site.report({"wrap", "song", "select", "song.flac", "song.mp3", "--set",
                                        "case=user=guest file=*.mp3 name={stem}.mp3", "--set",
                                        "case=file=*.flac name={stem}.flac"});
    CHECK(wrapped["/policy"] == "select");
    CHECK(list_names(site.lower / "song.quFile") == Names{".policy", "song.flac", "song.mp3"});
    CHECK(site.list(guest_user) == Names{"song.mp3"});
    CHECK(site.list(trusted_user) == Names{"song.flac"});
    CHECK(site.read(guest_user, "song.mp3") == "lossy");
    CHECK(site.read(guest_user, "song.flac") == "ENOENT");
    CHECK(site.read(trusted_user, "song.flac") == "lossless");
    CHECK(site.read(trusted_user, "song.mp3") == "ENOENT");
    CHECK(site.read(guest_user, "song.mp3") == "lossy");

    CHECK(site.report({"unwrap", "song", "--dry-run"})["/dry_run"] == "true");
    CHECK(site.list(guest_user) == Names{"song.mp3"});

    // Unwrapping overwrites nothing.
    site.put("song.mp3", "in the way");
    const Outcome refused = site.mount.try_qufs({"unwrap", "song"});
    CHECK(refused.status == 1);
    CHECK_THAT(refused.err, Contains("song.mp3"));
    CHECK(read_file(site.lower / "song.mp3") == "in the way");
    CHECK(list_names(site.lower / "song.quFile") == Names{".policy", "song.flac", "song.mp3"});
    REQUIRE(try_unlink(site / "song.mp3") == "ok");

    site.mount.qufs({"unwrap", "song"});
    CHECK(list_names(site.lower.path()) == Names{".qufs", "song.flac", "song.mp3"});
    CHECK(site.list(guest_user) == Names{"song.flac", "song.mp3"});
    CHECK(site.read(guest_user, "song.flac") == "lossless");
    CHECK(status_of(site / "song.flac").st_ino == inode);
    CHECK(status_of(site / "song.flac").st_nlink == 1);
}

TEST_CASE("explicit: an ordinary user makes one with mkdir and mv") {
    const Site site;
    as_user(guest_user, [&] {
        const Path container = site / "photo.jpg.quFile";
        write_file(site / "small.jpg", "small");
        write_file(site / "large.jpg", "large");
        REQUIRE(result_of(::mkdir(container.c_str(), 0755)) == "ok");
        CHECK(list_names(site.mount.path()) == Names{"large.jpg", "small.jpg"});
        CHECK(try_stat(site / "photo.jpg") == "ENOENT");

        REQUIRE(try_rename(site / "small.jpg", container / "small.jpg") == "ok");
        CHECK(content_of(site / "photo.jpg") == "small");
        REQUIRE(try_rename(site / "large.jpg", container / "large.jpg") == "ok");
        CHECK(content_of(site / "photo.jpg") == "large");
        CHECK(list_names(site.mount.path()) == Names{"photo.jpg"});
        CHECK(list_names(container) == Names{"large.jpg", "small.jpg"});

        CHECK(result_of(::mkdir((container / "nested").c_str(), 0755)) == "EPERM");
        REQUIRE(result_of(::mkdir((site / "album").c_str(), 0755)) == "ok");
        CHECK(try_rename(site / "album", container / "album") == "EPERM");
        CHECK(try_rename(site / "album", site / "album.quFile") == "EPERM");
        CHECK(try_rename(container, site / "photo") == "EPERM");

        CHECK(result_of(::rmdir(container.c_str())) == "ENOTEMPTY");
        CHECK(try_unlink(container / "large.jpg") == "ok");
        CHECK(content_of(site / "photo.jpg") == "small");
        CHECK(try_unlink(container / "small.jpg") == "ok");
        CHECK(try_stat(site / "photo.jpg") == "ENOENT");
        CHECK(result_of(::rmdir(container.c_str())) == "ok");

        write_file(site / "notes.txt", "text");
    });
    site.mount.qufs({"wrap", "notes.txt", "select", "notes.txt"}, guest_user);
    CHECK(status_of(site.lower / "notes.txt.quFile").st_uid == guest_user.uid);
    CHECK(site.read(guest_user, "notes.txt") == "text");
}

TEST_CASE("explicit: a logical name is listed, stated and written like any file") {
    const Library site;
    const Path stored = site.lower / "music/song.quFile/song.flac";
    const Path song = site / "music/song.flac";
    CHECK(S_ISREG(status_of(song).st_mode));
    CHECK(status_of(song).st_ino == status_of(stored).st_ino);
    CHECK(status_of(song).st_size == 8);
    CHECK(entry_for(song).d_type == DT_REG);
    CHECK(entry_for(song).d_ino == status_of(song).st_ino);
    CHECK(try_open(song, O_WRONLY | O_CREAT | O_EXCL) == "EEXIST");
    CHECK(result_of(::mkdir(song.c_str(), 0755)) == "EEXIST");
    CHECK(result_of(::rmdir(song.c_str())) == "ENOTDIR");
    CHECK(result_of(::rmdir((site / "music").c_str())) == "ENOTEMPTY");

    CHECK(acting(trusted_user, [&] { return try_write(song, "remastered"); }) == "ok");
    CHECK(read_file(stored) == "remastered");
    CHECK(read_file(site / "music/song.quFile/song.flac") == "remastered");
    CHECK(site.read(guest_user, "music/song.mp3") == "lossy");
    CHECK(list_names(site.lower / "music") == Names{"song.quFile"});

    const RunOptions as_guest{.user = guest_user, .directory = site.mount.path()};
    CHECK(shell("find . -type f; tar -cf - music | tar -tf -", as_guest) ==
          "./music/song.mp3\nmusic/\nmusic/song.mp3\n");
    must_run({"rm", "-r", site / "music"});
    CHECK(list_names(site.lower.path()) == Names{".qufs"});
}

TEST_CASE("explicit: renaming or unlinking the logical name acts on the whole quFile") {
    const Library site;
    site.put("archive/readme", "plain");
    as_user(guest_user, [&] {
        CHECK(try_unlink(site / "music/song.mp3") == "EROFS");
        CHECK(try_rename(site / "music/song.mp3", site / "music/mine.mp3") == "EROFS");
        CHECK(try_write(site / "music/song.mp3", "noise") == "EROFS");
    });

    REQUIRE(try_rename(site / "music/song.flac", site / "archive/tune.flac") == "ok");
    CHECK(list_names(site.lower / "music").empty());
    CHECK(list_names(site.lower / "archive") == Names{"readme", "tune.quFile"});
    CHECK(site.read(root_user, "music/song.flac") == "ENOENT");
    CHECK(site.read(guest_user, "music/song.mp3") == "ENOENT");
    CHECK(site.read(guest_user, "music/song.quFile/song.mp3") == "ENOENT");
    CHECK(site.read(root_user, "archive/tune.flac") == "lossless");
    CHECK(site.read(guest_user, "archive/tune.mp3") == "lossy");

    const Fd playing = open_file(site / "archive/tune.flac", O_RDONLY);
    REQUIRE(try_unlink(site / "archive/tune.flac") == "ok");
    CHECK(list_names(site.lower / "archive") == Names{"readme"});
    CHECK(site.read(guest_user, "archive/tune.mp3") == "ENOENT");
    CHECK(try_stat(site / "archive/tune.quFile") == "ENOENT");
    CHECK(content_of(playing.get()) == "lossless");
}

TEST_CASE("explicit: saving by rename replaces the representation that the caller sees") {
    const Library site;
    as_user(trusted_user, [&] {
        CHECK(content_of(site / "music/song.flac") == "lossless");
        write_file(site / "music/song.flac.tmp", "remastered", 0666);
        REQUIRE(try_rename(site / "music/song.flac.tmp", site / "music/song.flac") == "ok");
        CHECK(content_of(site / "music/song.flac") == "remastered");
        CHECK(list_names(site / "music") == Names{"song.flac"});
    });
    CHECK(list_names(site.lower / "music") == Names{"song.quFile"});
    CHECK(read_file(site.lower / "music/song.quFile/song.flac") == "remastered");

    as_user(guest_user, [&] {
        write_file(site / "music/upload", "noise");
        CHECK(try_rename(site / "music/upload", site / "music/song.mp3") == "EROFS");
        CHECK(content_of(site / "music/song.mp3") == "lossy");
    });

    // Editors keep the quFile whole too.
    site.make_qufile("notes.txt", {{"en.txt", "colour\n"}, {"fr.txt", "couleur\n"}}, {"file=en*"});
    shell(
        "sed -i s/colour/color/ notes.txt; vim -u NONE -i NONE -es '+set writebackup' "
        "'+set backupcopy=auto' +s/color/hue/ +wq notes.txt",
        {.directory = site.mount.path()});
    CHECK(list_names(site.lower.path()) == Names{".qufs", "music", "notes.txt.quFile"});
    CHECK(read_file(site.lower / "notes.txt.quFile/en.txt") == "hue\n");
    CHECK(read_file(site.lower / "notes.txt.quFile/fr.txt") == "couleur\n");
}

TEST_CASE("explicit: an ordinary file of the same name wins, and is listed once") {
    const Library site;
    CHECK(site.read(guest_user, "music/song.mp3") == "lossy");

    // Root does not see that name, so it is free to take it.
    site.put("music/song.mp3", "ordinary");
    site.put("music/song.flac~", "backup");
    CHECK(site.read(guest_user, "music/song.mp3") == "ordinary");
    CHECK(site.list(guest_user, "music") == Names{"song.flac~", "song.mp3"});
    CHECK(site.list(root_user, "music") == Names{"song.flac", "song.flac~", "song.mp3"});

    CHECK(acting(guest_user, [&] { return try_unlink(site / "music/song.mp3"); }) == "ok");
    CHECK(site.read(guest_user, "music/song.mp3") == "lossy");

    site.put("music/song.flac.quFile.txt", "not a view");
    site.put("music/file.quFile", "not a container");
    CHECK(site.read(guest_user, "music/song.flac.quFile.txt") == "not a view");
    CHECK(site.read(guest_user, "music/file.quFile") == "not a container");
    CHECK(site.list(guest_user, "music") ==
          Names{"file.quFile", "song.flac.quFile.txt", "song.flac~", "song.mp3"});
}

TEST_CASE("explicit: a quFile may show no name, or several") {
    const Site site;
    site.make_qufile("talk", {{"slides.pdf", "slides"}, {"video.webm", "video"}},
                     {"user=guest hide", "user=trusted file=*.webm name={stem}.webm also",
                      "file=*.pdf name={stem}.pdf"});
    CHECK(site.list(guest_user).empty());
    CHECK(site.read(guest_user, "talk.pdf") == "ENOENT");
    CHECK(site.list(member_user) == Names{"talk.pdf"});
    CHECK(site.list(trusted_user) == Names{"talk.pdf", "talk.webm"});
    CHECK(site.read(trusted_user, "talk.pdf") == "slides");
    CHECK(site.read(trusted_user, "talk.webm") == "video");
    CHECK(site.read(guest_user, "talk.webm") == "ENOENT");
}

TEST_CASE("explicit: a long listing has every name once, however small the reader's buffer") {
    const Site site;
    Names expected;
    for (int number = 100; number < 140; ++number) {
        const std::string stem = "talk" + std::to_string(number);
        site.make_qufile(stem, {{"a.pdf", "slides"}, {"b.webm", "video"}},
                         {"file=*.pdf name={stem}.pdf also", "file=*.webm name={stem}.webm"});
        site.put(stem + ".txt", "plain");
        expected.insert(expected.end(), {stem + ".pdf", stem + ".txt", stem + ".webm"});
    }
    CHECK(site.list(guest_user) == expected);

    Names singly;
    const Fd directory = open_file(site.mount.path(), O_RDONLY);
    dirent64 entry{};
    constexpr size_t room_for_one = 40;
    while (::getdents64(directory.get(), &entry, room_for_one) > 0) {
        if (entry.d_name[0] != '.') {
            singly.emplace_back(entry.d_name);
        }
    }
    std::ranges::sort(singly);
    CHECK(singly == expected);
}

TEST_CASE("explicit: an unlink that cannot remove every representation removes none") {
    const Site site;
    const std::map<std::string, std::string> files{{"draft.txt", "draft"}, {"final.pdf", "final"}};
    const auto guest_unlink = [&](const char* name) {
        return acting(guest_user, [&] { return try_unlink(site / name); });
    };

    site.make_qufile("refused", files, {"file=draft.txt", "user=guest edit=refuse"});
    CHECK(guest_unlink("refused") == "EROFS");
    CHECK(guest_unlink(".quFile.all/refused.draft.txt") == "EROFS");

    site.make_qufile("sticky", files, {"file=*"});
    for (const auto& [name, content] : files) {
        REQUIRE(result_of(::chown((site / "sticky.quFile" / name).c_str(), guest_user.uid, -1)) ==
                "ok");
    }
    REQUIRE(result_of(::chmod((site / "sticky.quFile").c_str(), 01777)) == "ok");
    CHECK(guest_unlink("sticky") == "EPERM");

    site.make_qufile("immutable", files, {"file=*"});
    const int flags = FS_IMMUTABLE_FL | FS_EXTENT_FL;
    const Fd pinned = open_file(site.lower / "immutable.quFile/final.pdf", O_RDONLY);
    REQUIRE(result_of(::ioctl(pinned.get(), FS_IOC_SETFLAGS, &flags)) == "ok");
    CHECK(guest_unlink("immutable") == "EPERM");

    for (const std::string name : {"refused", "sticky", "immutable"}) {
        CAPTURE(name);
        CHECK(list_names(site.lower / (name + ".quFile")) ==
              Names{".policy", "draft.txt", "final.pdf"});
        CHECK(site.read(guest_user, name) == "draft");
    }
}

}  // namespace qufs::test
