// SPDX-License-Identifier: GPL-2.0-only
// An untrusted caller can neither read a redacted file's original nor change it, by any route.
// Each route is tried by a guest in the live tree, and by a trusted user inside a bind mount of
// the redacted view.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>

#include "io/file.hpp"
#include "site.hpp"

namespace qufs::test {
namespace {

// XFS, for reflink. The rule is on project/, and outside/ is beyond its reach.
struct Guarded : Site {
    Guarded() : Site(LowerType::xfs) {
        put("project/config/app.env", original);
        put("outside/readme", "plain");
        protect("project");
        // The original is in every cache before anyone else asks.
        REQUIRE(read(trusted_user, "project/config/app.env") == original);
    }

    void check_untouched() const {
        CHECK(read_file(lower / "project/config/app.env") == original);
        CHECK(status_of(lower / "project/config/app.env").st_nlink == 1);
        CHECK(status_of(lower / "project/config/app.env").st_mode == (S_IFREG | 0666));
        CHECK(read(trusted_user, "project/config/app.env") == original);
    }
};

// In each of these, `root` is a tree laid out as in Guarded.

void check_links(const Path& root) {
    const Path file = root / "project/config/app.env";
    CHECK(try_link(file, root / "project/config/alias.txt") == "EROFS");
    CHECK(try_link(file, root / "outside/alias") == "EROFS");
    const Fd handle = open_file(file, O_PATH);
    CHECK(try_link(descriptor_path(handle.get()), root / "outside/alias") == "EROFS");

    REQUIRE(result_of(::symlink("../project/config/app.env", (root / "outside/link").c_str())) ==
            "ok");
    CHECK(content_of(root / "outside/link") == masked);
    CHECK(try_write(root / "outside/link", "X=1\n") == "EROFS");
    CHECK(try_unlink(root / "outside/link") == "ok");
}

void check_renames(const Path& root) {
    const Path file = root / "project/config/app.env";
    CHECK(try_rename(file, root / "project/config/app.txt") == "EROFS");
    CHECK(try_rename(file, root / "outside/app.env") == "EROFS");
    CHECK(try_rename(file, root / "outside/readme", RENAME_EXCHANGE) == "EROFS");
    CHECK(try_rename(root / "outside/readme", file, RENAME_EXCHANGE) == "EROFS");

    CHECK(try_rename(root / "project/config", root / "outside/config") == "EXDEV");
    CHECK(try_rename(root / "project/config", root / "outside", RENAME_EXCHANGE) == "EXDEV");
    CHECK(try_rename(root / "outside", root / "project/config", RENAME_EXCHANGE) == "EXDEV");
    CHECK(try_rename(root / "project", root / "renamed") == "EROFS");
    CHECK(try_rename(root / "outside", root / "project", RENAME_EXCHANGE) == "EXDEV");
    CHECK(try_rename(root / "project/config", root / "project/config.quFile") == "EPERM");

    // A parent may move where the same rule still covers it.
    REQUIRE(try_rename(root / "project/config", root / "project/moved") == "ok");
    CHECK(content_of(root / "project/moved/app.env") == masked);
    REQUIRE(try_rename(root / "project/moved", root / "project/config") == "ok");
}

void check_copies(const Path& root) {
    const Fd source = open_file(root / "project/config/app.env", O_RDONLY);
    const auto fresh = [&] { return open_file(root / "outside/copy", O_RDWR | O_CREAT | O_TRUNC); };
    constexpr size_t plenty = 4096;

    CHECK(mapped_content_of(source.get()) == masked);
    CHECK(content_of(descriptor_path(source.get())) == masked);
    CHECK(try_open(descriptor_path(source.get()), O_RDWR) == "EROFS");

    Fd copy = fresh();
    off_t offset = 0;
    CHECK(result_of(::sendfile(copy.get(), source.get(), &offset, plenty)) == "ok");
    CHECK(content_of(copy.get()) == masked);

    copy = fresh();
    offset = 0;
    CHECK(result_of(::copy_file_range(source.get(), &offset, copy.get(), nullptr, plenty, 0)) ==
          "ok");
    CHECK(content_of(copy.get()) == masked);

    copy = fresh();
    CHECK(result_of(::ioctl(copy.get(), FICLONE, source.get())) == "ok");
    CHECK(content_of(copy.get()) == masked);

    std::array<int, 2> ends{};
    REQUIRE(result_of(::pipe(ends.data())) == "ok");
    const Fd reader(ends[0]);
    Fd writer(ends[1]);
    offset = 0;
    CHECK(result_of(::splice(source.get(), &offset, writer.get(), nullptr, plenty, 0)) == "ok");
    writer.reset();
    CHECK(read_all(reader.get(), plenty, "the pipe") == masked);
}

void check_edits(const Path& root) {
    const Path file = root / "project/config/app.env";
    CHECK(try_open(file, O_WRONLY) == "EROFS");
    CHECK(try_open(file, O_RDWR | O_APPEND) == "EROFS");
    CHECK(try_open(file, O_RDONLY | O_TRUNC) == "EROFS");
    CHECK(try_write(file, "X=1\n") == "EROFS");
    CHECK(result_of(::truncate(file.c_str(), 0)) == "EROFS");
    CHECK(result_of(::utimensat(AT_FDCWD, file.c_str(), nullptr, 0)) == "EROFS");
    CHECK(result_of(::setxattr(file.c_str(), "user.note", "x", 1, 0)) == "EROFS");
    CHECK(try_unlink(file) == "EROFS");
    CHECK(try_rename(root / "outside/readme", file) == "EROFS");

    CHECK(try_write(root / "project/config/new.env", "X=1\n") == "EROFS");
    CHECK(try_rename(root / "outside/readme", root / "project/config/new.env") == "EROFS");
    CHECK(try_link(root / "outside/readme", root / "project/config/new.env") == "EROFS");

    // Whatever no rule governs is as writable as its mode says.
    CHECK(try_write(root / "project/config/notes.txt", "mine") == "ok");
    CHECK(try_unlink(root / "project/config/notes.txt") == "ok");
}

void check_every_route(const Path& root) {
    CHECK(content_of(root / "project/config/app.env") == masked);
    CHECK(status_of(root / "project/config/app.env").st_size == std::ssize(masked));
    CHECK(try_stat(root / ".qufs") == "ENOENT");
    check_links(root);
    check_renames(root);
    check_copies(root);
    check_edits(root);
}

const Names paths_through_views{
    "project/config/app.env.quFile.redacted", "project/config/app.env.quFile.all",
    "project/config/.quFile.raw/app.env",     "project/config.quFile/app.env",
    "project/config.quFile.raw/app.env",      "project.quFile.all/config/app.env",
    "project.quFile.redacted/config/app.env", ".quFile.raw/project/config/app.env",
};

}  // namespace

TEST_CASE("guards: an untrusted user gets the masked file by every route, and cannot change it") {
    const Guarded site;
    as_user(guest_user, [&] {
        check_every_route(site.mount.path());
        for (const std::string& path : paths_through_views) {
            CAPTURE(path);
            CHECK(content_of(site / path) == masked);
            CHECK(try_write(site / path, "X=1\n") == "EROFS");
            CHECK(try_unlink(site / path) != "ok");
            CHECK(try_link(site / path, site / "outside/alias") != "ok");
            CHECK(try_rename(site / path, site / "outside/taken") != "ok");
        }
        check_every_route(site / ".quFile.raw");

        // A container shows its files under its own policy, so moving one in is an edit too.
        REQUIRE(result_of(::mkdir((site / "project/config/mine.quFile").c_str(), 0777)) == "ok");
        CHECK(try_rename(site / "project/config/app.env",
                         site / "project/config/mine.quFile/app.env") == "EROFS");
        CHECK(try_link(site / "project/config/app.env",
                       site / "project/config/mine.quFile/app.env") == "EROFS");
    });
    site.check_untouched();
}

TEST_CASE("guards: a bind mount of the redacted view holds trusted users to the same limits") {
    const Guarded site;
    const BindMount sandbox(site / ".quFile.redacted");
    for (const User& user : {trusted_user, root_user}) {
        CAPTURE(user.name);
        as_user(user, [&] {
            check_every_route(sandbox.path());
            for (const std::string& path : paths_through_views) {
                CAPTURE(path);
                CHECK(content_of(sandbox / path) == "ENOENT");
            }
            CHECK(content_of(sandbox / "project/../project/config/app.env") == masked);
        });
        site.check_untouched();
    }
}

TEST_CASE("guards: commands sent from inside the redacted view cannot lift its rules") {
    const Guarded site;
    const BindMount sandbox(site / "project.quFile.redacted");
    const RunOptions inside{.user = trusted_user, .directory = sandbox.path()};

    CHECK(run({"qufs", "rule", "remove", ".", "*.env"}, inside).status == 1);
    CHECK(run({"qufs", "rule", "add", "config", "*.env", "select"}, inside).status == 1);
    CHECK(run({"qufs", "wrap", "config/mine", "select", "config/app.env"}, inside).status == 1);
    const Report explained(must_run({"qufs", "explain", "config/app.env", "--json"}, inside));
    CHECK(explained["/view"] == "redacted");
    CHECK(explained["/shown/0/content"] == "generated");
    CHECK(must_run({"cat", "config/app.env"}, inside) == masked);
    site.check_untouched();
}

TEST_CASE("guards: a trusted caller's descriptor cannot be reopened by an untrusted one") {
    const Guarded site;
    const Path file = site / "project/config/app.env";
    const Fd handle = open_file(file, O_PATH);
    const Fd writer = open_file(file, O_WRONLY);
    const Fd directory = open_file(site / "project/config", O_PATH);
    const auto check_reopening = [&] {
        for (const int descriptor : {handle.get(), writer.get()}) {
            const std::string path = descriptor_path(descriptor);
            CHECK(content_of(path) == "EACCES");
            CHECK(try_open(path, O_WRONLY) != "ok");
            CHECK(result_of(::truncate(path.c_str(), 0)) == "EROFS");
            CHECK(try_link(path, site / "outside/alias") != "ok");
        }
    };

    as_user(guest_user, [&] {
        check_reopening();
        CHECK(content_of(descriptor_path(directory.get()) + "/app.env") == masked);
    });
    CHECK(site.read(trusted_user, descriptor_path(handle.get())) == original);
    site.check_untouched();

    // Nor once a save has left the old original without a name.
    site.put("project/config/saved", "API_KEY=new\n");
    REQUIRE(try_rename(site / "project/config/saved", file) == "ok");
    as_user(guest_user, check_reopening);
    CHECK(content_of(descriptor_path(handle.get())) == original);
}

TEST_CASE("guards: a descriptor from before the rule cannot be reopened, nor the file's mode set") {
    const Site site;
    site.put("app.env", original);
    REQUIRE(result_of(::chown((site / "app.env").c_str(), guest_user.uid, guest_user.gid)) == "ok");
    const Fd handle = acting(guest_user, [&] { return open_file(site / "app.env", O_PATH); });
    site.protect();

    as_user(guest_user, [&] {
        const std::string path = descriptor_path(handle.get());
        CHECK(content_of(path) == "EACCES");
        CHECK(try_link(path, site / "alias") != "ok");
        CHECK(result_of(::truncate(path.c_str(), 0)) == "EROFS");
        // Owning the file makes no difference.
        CHECK(content_of(site / "app.env") == masked);
        CHECK(result_of(::chmod((site / "app.env").c_str(), 0600)) == "EROFS");
        CHECK(result_of(::chown((site / "app.env").c_str(), -1, guest_user.gid)) == "EROFS");
    });
    CHECK(read_file(site.lower / "app.env") == original);
}

TEST_CASE("guards: the original's permissions apply to the masked file") {
    const Site site;
    site.put("app.env", original);
    site.protect();
    CHECK(site.read(guest_user, "app.env") == masked);

    REQUIRE(result_of(::chown((site / "app.env").c_str(), 0, team_gid)) == "ok");
    REQUIRE(result_of(::chmod((site / "app.env").c_str(), 04750)) == "ok");
    CHECK(site.read(guest_user, "app.env") == "EACCES");
    CHECK(site.read(guest_user, ".quFile.redacted/app.env") == "EACCES");
    CHECK(site.read(member_user, "app.env") == masked);
    CHECK(site.read(trusted_user, "app.env") == original);

    const struct stat shown = acting(member_user, [&] { return status_of(site / "app.env"); });
    CHECK(shown.st_mode == (S_IFREG | 0750));
    CHECK(shown.st_gid == team_gid);
    CHECK(shown.st_ino == status_of(site.lower / "app.env").st_ino);
}

TEST_CASE("guards: a guest's container cannot catch what is saved under a governed name") {
    const Site site;
    site.protect();
    const Path container = site / "app.env.quFile";
    // Whether these are refused or merely have no effect, the outcome below must be the same.
    as_user(guest_user, [&] {
        ::mkdir(container.c_str(), 0777);
        try_write(container / "catch", "");
    });

    as_user(trusted_user, [&] {
        write_file(site / "saved", original);
        CHECK(try_rename(site / "saved", site / "app.env") == "ok");
    });
    CHECK(site.read(guest_user, "app.env") == masked);
    CHECK(site.read(guest_user, container / "catch") != original);
    CHECK(content_of(site.lower / "app.env") == original);

    // Nor can a guest move a container onto such a name, whoever owns it.
    site.add_rule(".", "secret*", "redact", {"trust-user=root"});
    site.make_qufile("roots", {{"catch", ""}}, {"file=*"});
    as_user(guest_user, [&] {
        site.make_qufile("mine", {{"catch", "kept"}}, {"file=*"});
        CHECK(try_rename(site / "mine", site / "secret") == "EPERM");
        CHECK(try_rename(site / "mine.quFile", site / "secret.quFile") == "EPERM");
        CHECK(content_of(site / "mine") == "kept");
        CHECK(try_rename(site / "roots", site / "secret") == "EROFS");
        CHECK(try_rename(site / "roots.quFile", site / "secret.quFile") == "EROFS");
    });
    CHECK(try_rename(site / "roots", site / "secret") == "ok");
}

TEST_CASE("guards: an explicit quFile under redact is as closed as an implicit one") {
    const Site site;
    site.put("app.env", original);
    site.put("readme", "plain");
    site.mount.qufs({"wrap", "app.env", "redact", "app.env", "--set", "trust-user=trusted"});
    REQUIRE(result_of(::chmod((site.lower / "app.env.quFile").c_str(), 0777)) == "ok");
    REQUIRE(result_of(::chmod((site.lower / "app.env.quFile/.policy").c_str(), 0666)) == "ok");
    const std::string policy = read_file(site.lower / "app.env.quFile/.policy");
    CHECK(site.read(trusted_user, "app.env") == original);

    as_user(guest_user, [&] {
        const Path container = site / "app.env.quFile";
        CHECK(content_of(site / "app.env") == masked);
        CHECK(content_of(container / "app.env") == masked);
        CHECK(try_unlink(site / "app.env") == "EROFS");
        CHECK(try_rename(site / "readme", site / "app.env") == "EROFS");
        CHECK(try_rename(container / "app.env", site / "taken") == "EROFS");
        CHECK(try_link(container / "app.env", site / "alias") == "EROFS");
        CHECK(try_unlink(container / "app.env") == "EROFS");
        CHECK(try_write(container / ".policy", "") == "EROFS");
        CHECK(try_unlink(container / ".policy") == "EROFS");
        CHECK(try_link(container / ".policy", site / "alias") == "EROFS");
        CHECK(try_rename(container / ".policy", container / "policy") == "EROFS");
        CHECK(try_rename(site / "readme", container / ".policy") == "EROFS");
        CHECK(try_rename(container, site / "opened") == "EROFS");
    });
    CHECK(site.mount.try_qufs({"unwrap", "app.env"}, guest_user).status == 1);
    CHECK(read_file(site.lower / "app.env.quFile/.policy") == policy);
    CHECK(read_file(site.lower / "app.env.quFile/app.env") == original);
}

}  // namespace qufs::test
