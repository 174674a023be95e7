// SPDX-License-Identifier: GPL-2.0-only
// Who may read the past. Each story is told twice, with saves in place and by rename, and then
// every way to an old version is tried.
#include <sys/mount.h>
#include <sys/xattr.h>

#include "cli/base/client.hpp"
#include "differential/acl.hpp"
#include "io/file.hpp"
#include "service/history_protocol.hpp"
#include "site.hpp"

namespace qufs::test {
namespace {

constexpr const char* kSecret = "hunter2";
constexpr const char* kOld = "TOKEN=hunter2\n";
constexpr const char* kNew = "TOKEN=changed\n";
constexpr const char* kMasked = "TOKEN=REDACTED\n";

constexpr const char* kEveryWay =
    "versions tree-versions time tree-time descriptor source cat cat-at diff ";

// A directory of its own, in which a file holds the secret and is then saved without it.
struct Scene {
    Path top;
    bool by_rename = false;
    std::int64_t secret_ns = 0;

    Path operator/(const Path& name) const { return top / name; }

    void write_secret(const Path& name, mode_t mode = 0644) {
        write_file(top / name, kOld, mode);
        secret_ns = now_ns();
    }

    void save(const Path& name, const char* content = kNew) const {
        by_rename ? save_by_rename(top / name, content) : write_file(top / name, content);
    }

    void move(const Path& from, const Path& to) const { fs::rename(top / from, top / to); }

    // The ways by which the user gets the text from the first version of that name.
    [[nodiscard]] std::string ways_to(const std::string& text, const User& user,
                                      const Path& name) const {
        const Path file = top / name;
        const Path in_tree = top / ".quFile.versions" / name / "1";
        // What root has found, and might pass on.
        const Fd held = open_file(in_tree, O_PATH);
        const Json log = cli::Client::at_directory(top).call(
            "history log", Json::object({{"path", name.native()}}));
        const Path source = top / log["versions"].items().front()["source"].string();
        REQUIRE(read_file(source) == kOld);

        return as_user(user, [&] {
            std::string ways;
            const auto note = [&](const char* way, const std::string& got) {
                ways += got.find(text) != std::string::npos ? std::string(way) + ' ' : "";
            };
            const auto view = [&](const char* way, const Path& path) {
                note(way, try_read(path).value_or(""));
            };
            view("versions", version_path(file, 1));
            view("tree-versions", in_tree);
            view("time", file.native() + ".quFile." + service::at_word(secret_ns));
            view("tree-time", view_at(top, secret_ns) / name);
            view("descriptor", descriptor_path(held.get()));
            view("source", source);
            view("deleted", top / ".quFile.at-deleted" / name);
            note("cat", call_qufs({"cat", file, "--version", "1", "--json"}).out);
            note("cat-at", call_qufs({"cat", file, "--at", at(secret_ns), "--json"}).out);
            note("diff", call_qufs({"diff", file, "1"}).out);
            return ways;
        });
    }
};

struct Story {
    const char* title;
    std::function<void(Scene&)> tell;
    std::vector<Path> names;  // by which the first version can then be asked for
};

struct Site {
    // Each story starts with the directories "open" and "closed".
    Scene scene(bool by_rename = false) {
        const Path top = mount / std::to_string(++scenes);
        fs::create_directories(top / "open");
        checked(::mkdir((top / "closed").c_str(), 0700), "mkdir");
        return {top, by_rename};
    }

    // `start` comes before each story.
    void check_hidden(const std::function<void(Scene&)>& start, const std::vector<Story>& stories) {
        for (const Story& story : stories) {
            for (const bool by_rename : {false, true}) {
                Scene stage = scene(by_rename);
                start(stage);
                story.tell(stage);
                for (const Path& name : story.names) {
                    CAPTURE(story.title, by_rename, name);
                    CHECK_THAT(stage.ways_to(kSecret, guest_user, name), Catch::Equals(""));
                }
            }
        }
    }

    void redact(const Path& directory) const {
        mount.qufs({"rule", "add", directory, "*.env", "redact", "trust-user=root,trusted"});
    }

    Lower lower;
    Mount mount{lower};
    unsigned scenes = 0;
};

void check_refused(const Command& command, const std::string& reason) {
    const Outcome outcome = call_qufs(command);
    CAPTURE(command, outcome);
    CHECK(outcome.status == 1);
    CHECK_THAT(outcome.err, Contains(reason));
}

void set_acl(const Path& path, const User& user, unsigned rights) {
    const differential::Acl acl(user.uid, rights);
    checked(::setxattr(path.c_str(), differential::kAccessAcl, &acl, sizeof acl, 0), "set an ACL");
}

void edit_plain_file(Scene& scene) {
    scene.write_secret("open/f");
    scene.save("open/f");
}

TEST_CASE_METHOD(Site, "whoever may read a file and its old version has every way to it") {
    for (const bool by_rename : {false, true}) {
        Scene stage = scene(by_rename);
        edit_plain_file(stage);
        CHECK(stage.ways_to(kSecret, guest_user, "open/f") == kEveryWay);
        set_mode(stage / "open/f", 0600);
        CHECK(stage.ways_to(kSecret, guest_user, "open/f").empty());
        set_acl(stage / "open/f", guest_user, 064040);
        CHECK(stage.ways_to(kSecret, guest_user, "open/f") == kEveryWay);
        CHECK(stage.ways_to(kSecret, member_user, "open/f").empty());
        checked(::chown((stage / "open/f").c_str(), 0, team_gid), "chown");
        set_acl(stage / "open/f", guest_user, 060444);
        CHECK(stage.ways_to(kSecret, guest_user, "open/f").empty());
        CHECK(stage.ways_to(kSecret, member_user, "open/f") == kEveryWay);
    }
    Scene stage = scene();
    stage.write_secret("open/f");
    fs::remove_all(stage / "open");
    CHECK(stage.ways_to(kSecret, guest_user, "open/f") ==
          "tree-versions tree-time descriptor source deleted cat cat-at ");
}

TEST_CASE_METHOD(Site, "closing a file closes its old versions") {
    check_hidden(
        edit_plain_file,
        {{"its directory is closed", [](Scene& s) { set_mode(s / "open", 0700); }, {"open/f"}},
         {"it is closed and deleted",
          [](Scene& s) {
              set_mode(s / "open/f", 0600);
              fs::remove(s / "open/f");
          },
          {"open/f"}},
         {"its directory is closed, deleted and made again",
          [](Scene& s) {
              set_mode(s / "open", 0700);
              fs::remove_all(s / "open");
              fs::create_directory(s / "open");
          },
          {"open/f"}},
         {"a closed file takes its place",
          [](Scene& s) {
              write_file(s / "open/g", kNew, 0600);
              s.move("open/g", "open/f");
          },
          {"open/f"}},
         {"it is closed by another of its names",
          [](Scene& s) {
              fs::create_hard_link(s / "open/f", s / "closed/f");
              fs::remove(s / "open/f");
              set_mode(s / "closed/f", 0600);
          },
          {"open/f"}},
         {"it moves to a closed directory",
          [](Scene& s) { s.move("open/f", "closed/f"); },
          {"open/f", "closed/f"}},
         {"it moves, is saved again and is closed",
          [](Scene& s) {
              s.move("open/f", "g");
              s.save("g", "TOKEN=third\n");
              set_mode(s / "g", 0600);
          },
          {"open/f", "g"}},
         {"its directory moves into a closed one",
          [](Scene& s) { s.move("open", "closed/open"); },
          {"open/f", "closed/open/f"}},
         {"its directory moves, and it is closed there",
          [](Scene& s) {
              s.move("open", "moved");
              set_mode(s / "moved/f", 0600);
          },
          {"open/f", "moved/f"}}});
}

TEST_CASE_METHOD(Site, "opening a file does not open the versions that were closed") {
    check_hidden([](Scene& /*scene*/) {},
                 {{"it was closed",
                   [](Scene& s) {
                       s.write_secret("f", 0600);
                       s.save("f");
                       set_mode(s / "f", 0644);
                   },
                   {"f"}},
                  {"its directory was closed",
                   [](Scene& s) {
                       s.write_secret("closed/f");
                       s.save("closed/f");
                       set_mode(s / "closed", 0755);
                   },
                   {"closed/f"}},
                  {"it comes from a closed directory",
                   [](Scene& s) {
                       s.write_secret("closed/f");
                       s.save("closed/f");
                       s.move("closed/f", "open/f");
                   },
                   {"closed/f", "open/f"}},
                  {"it leaves a closed directory in the middle of the edit",
                   [](Scene& s) {
                       s.write_secret("closed/f");
                       const Fd file = open_file(s / "closed/f", O_WRONLY | O_TRUNC);
                       write_at(file, 0, kNew);
                       s.move("closed/f", "open/f");
                       s.secret_ns = now_ns();
                   },
                   {"closed/f", "open/f"}},
                  {"its directory is opened in the middle of the edit",
                   [](Scene& s) {
                       s.write_secret("closed/f");
                       const Fd file = open_file(s / "closed/f", O_WRONLY);
                       write_at(file, 0, kNew);
                       set_mode(s / "closed", 0755);
                       s.secret_ns = now_ns();
                   },
                   {"closed/f"}},
                  {"it is opened in the middle of the edit",
                   [](Scene& s) {
                       s.write_secret("f", 0600);
                       const Fd file = open_file(s / "f", O_WRONLY | O_TRUNC);
                       write_at(file, 0, kNew);
                       set_mode(s / "f", 0644);
                   },
                   {"f"}},
                  {"the reader makes a file of the same name",
                   [](Scene& s) {
                       set_mode(s / "open", 0777);
                       s.write_secret("open/f", 0600);
                       const ActingAs guest(guest_user);
                       fs::remove(s / "open/f");
                       write_file(s / "open/f", "mine");
                   },
                   {"open/f"}}});
}

TEST_CASE_METHOD(Site, "history tells no names or attributes that the live tree would not") {
    const Scene stage = scene();
    write_file(stage / "closed/known", "");
    write_file(stage / "open/private", "", 0600);
    checked(::setxattr((stage / "open/private").c_str(), "user.note", kSecret, 7, 0), "setxattr");
    write_file(stage / "open/public", "");
    checked(::setxattr((stage / "open/public").c_str(), "trusted.note", kSecret, 7, 0), "setxattr");
    set_mode(stage / "open", 0700);
    write_file(stage / "open" / kSecret, kOld);
    const std::int64_t while_closed = now_ns();
    fs::remove(stage / "open" / kSecret);
    set_mode(stage / "open", 0755);
    const auto listing = [&] {
        return cli::Client::at_directory(stage.top)
            .call("history list",
                  Json::object({{"path", "open"}, {"word", service::at_word(now_ns())}}))
            .compact();
    };
    CHECK(list_names(stage / "open.quFile.versions") == Texts{kSecret, "private", "public"});
    CHECK_THAT(listing(), Contains("user.note") && Contains("trusted.note"));

    as_user(guest_user, [&] {
        CHECK(list_names(stage / "open.quFile.versions") == Texts{"private", "public"});
        CHECK(list_names(stage / "open.quFile.at-deleted").empty());
        CHECK(open_error(view_at(stage.top, while_closed) / "open", O_RDONLY) == EACCES);
        CHECK_THAT(listing(), Contains("private") && !Contains(kSecret));
        for (const char* name : {kSecret, "never"}) {
            check_refused({"log", stage / "open" / name}, "No such file");
        }
        for (const char* name : {"known", "never"}) {
            CHECK(open_error(stage / "closed.quFile.versions" / name, O_PATH) == EACCES);
            CHECK_THROWS_WITH(
                cli::Client::at_directory(stage.top).call(
                    "history log", Json::object({{"path", std::string("closed/") + name}})),
                Contains("Permission denied"));
        }
    });
    for (const char* path : {".qufs/catalog.db", "1/../.qufs/store"}) {
        CHECK(open_error(mount / ".quFile.versions" / path, O_PATH) == ENOENT);
        CHECK_THROWS_WITH(cli::Client::at_directory(mount.path())
                              .call("history log", Json::object({{"path", path}})),
                          Contains("No such file"));
    }
}

TEST_CASE_METHOD(Site, "a new hard link does not open the versions from a closed directory") {
    Scene stage = scene();
    stage.write_secret("closed/f");
    stage.save("closed/f");
    fs::create_hard_link(stage / "closed/f", stage / "open/f");
    CHECK(stage.ways_to(kSecret, guest_user, "open/f").empty());
}

TEST_CASE_METHOD(Site, "a file that was opened and edited while unmounted keeps its past closed") {
    Scene stage = scene();
    stage.write_secret("f", 0600);
    ask_qufs({"sync", mount.path()});
    mount.unmount();
    const Path bare = lower / stage.top.filename() / "f";
    write_file(bare, kNew);
    set_mode(bare, 0644);
    mount.mount();
    CHECK_THAT(stage.ways_to(kSecret, guest_user, "f"), Catch::Equals(""));
    stage.save("f", "TOKEN=third\n");
    CHECK_THAT(stage.ways_to(kSecret, guest_user, "f"), Catch::Equals(""));
}

TEST_CASE_METHOD(Site, "log names only the places and authors that the user could know") {
    const Scene stage = scene();
    set_mode(stage / "closed", 0711);
    fs::create_directory(stage / "closed" / kSecret);
    for (const Path& from : {Path("closed") / kSecret / "a", Path("open/b")}) {
        write_file(stage / from, "one");
        write_file(stage / from, "two");
        stage.move(from, from.filename());
    }
    write_file(stage / "private", "one", 0600);
    const auto first = [&](const char* name) {
        return ask_qufs({"log", stage / name})["versions"].items().front();
    };
    CHECK_THAT(first("a")["path"].string(), Contains(kSecret));
    CHECK(first("private")["author"].integer() == 0);
    as_user(guest_user, [&] {
        CHECK(first("a")["path"].is_null());
        CHECK(first("b")["path"].string().ends_with("/open/b"));
        CHECK(first("b")["author"].integer() == 0);
        CHECK(first("private")["author"].is_null());
    });
}

TEST_CASE_METHOD(Site,
                 "log does not tell whether a user's file equals one that they may not read") {
    const Scene stage = scene();
    set_mode(stage / "open", 0777);
    write_file(stage / "open/same", kOld, 0600);
    write_file(stage / "open/other", kNew, 0600);
    as_user(guest_user, [&] {
        for (const char* name : {"open/same", "open/other"}) {
            fs::remove(stage / name);
            write_file(stage / name, kOld);
            CAPTURE(name);
            CHECK(ask_qufs({"log", stage / name})["versions"].items().size() == 2);
        }
    });
}

TEST_CASE_METHOD(Site, "a rule redacts the versions from before it by every way") {
    Scene stage = scene();
    stage.write_secret("a.env");
    write_file(stage / "a.env", "OTHER=changed\n");
    CHECK(stage.ways_to(kSecret, guest_user, "a.env") == kEveryWay);
    redact(".");
    CHECK(stage.ways_to(kSecret, guest_user, "a.env").empty());
    // What root passes on stands for the stored bytes, and so gives this user nothing.
    CHECK(stage.ways_to("TOKEN=REDACTED", guest_user, "a.env") ==
          "versions tree-versions time tree-time cat cat-at diff ");
    CHECK(stage.ways_to(kSecret, trusted_user, "a.env") == kEveryWay);
    CHECK(as_user(guest_user, [&] { return fs::file_size(version_path(stage / "a.env", 1)); }) ==
          std::string_view(kMasked).size());

    // One that cannot be parsed is withheld, like the live file.
    write_file(stage / "a.env", "not an assignment: hunter2\n");
    write_file(stage / "a.env", kNew);
    as_user(guest_user, [&] {
        CHECK(open_error(version_path(stage / "a.env", 3), O_RDONLY) == EACCES);
        check_refused({"cat", stage / "a.env", "--version", "3", "--json"}, "may not read");
    });
}

TEST_CASE_METHOD(Site, "renames do not take an old version from under its rule") {
    redact(".");
    const auto edit = [](Scene& s, const char* name) {
        s.write_secret(name);
        s.save(name);
    };
    check_hidden([](Scene& /*scene*/) {}, {{"it is deleted",
                                            [](Scene& s) {
                                                s.write_secret("open/a.env");
                                                fs::remove_all(s / "open");
                                            },
                                            {"open/a.env"}},
                                           {"it gets a plain name once the secret is gone",
                                            [&](Scene& s) {
                                                edit(s, "a.env");
                                                s.move("a.env", "a.txt");
                                            },
                                            {"a.env", "a.txt"}},
                                           {"it gets a plain name, and then loses the secret",
                                            [](Scene& s) {
                                                s.write_secret("a.env");
                                                s.move("a.env", "a.txt");
                                                s.save("a.txt");
                                            },
                                            {"a.env", "a.txt"}},
                                           {"it gets a governed name",
                                            [&](Scene& s) {
                                                edit(s, "a.txt");
                                                s.move("a.txt", "a.env");
                                            },
                                            {"a.txt", "a.env"}},
                                           {"it was written under an editor's temporary name",
                                            [](Scene& s) {
                                                s.write_secret("sedXYZ");
                                                s.move("sedXYZ", "a.env");
                                                s.save("a.env");
                                            },
                                            {"sedXYZ", "a.env"}},
                                           {"an editor moved it aside",
                                            [](Scene& s) {
                                                s.write_secret("a.env");
                                                s.move("a.env", "a.env~");
                                                write_file(s / "a.env", kNew);
                                                fs::remove(s / "a.env~");
                                            },
                                            {"a.env", "a.env~"}}});
}

TEST_CASE_METHOD(Site, "a rule that follows its directory keeps the versions from there") {
    Scene stage = scene();
    fs::create_directory(stage / "open/sub");
    redact(stage / "open");
    stage.write_secret("open/sub/a.env");
    stage.save("open/sub/a.env");
    stage.move("open/sub", "out");
    stage.write_secret("open/b.env");
    stage.move("open/b.env", "b.txt");
    stage.save("b.txt");
    stage.move("open", "renamed");
    for (const char* name : {"open/sub/a.env", "out/a.env", "open/b.env", "b.txt"}) {
        CAPTURE(name);
        CHECK_THAT(stage.ways_to(kSecret, guest_user, name), Catch::Equals(""));
        CHECK_THAT(stage.ways_to(kSecret, trusted_user, name), Contains("cat "));
    }
}

TEST_CASE_METHOD(Site, "a container's policy governs the versions of its files") {
    Scene stage = scene(true);
    set_mode(stage / "open", 0777);
    stage.write_secret("open/a.env");
    stage.save("open/a.env");
    must_run({"qufs", "wrap", "a.env", "redact", "a.env", "--set", "trust-user=root,trusted"},
             {.directory = stage / "open"});
    write_file(stage / "open/a.env", "TOKEN=wrapped\n");
    CHECK(version_texts(stage / "open/a.env") == Texts{kOld, kNew, "TOKEN=wrapped\n"});
    const auto check = [&](const char* when) {
        for (const char* name : {"open/a.env", "open/a.env.quFile/a.env"}) {
            const Path first = stage / ".quFile.versions" / name / "1";
            CAPTURE(when, name);
            CHECK(as_user(guest_user, [&] { return read_file(first); }) == kMasked);
            CHECK(as_user(trusted_user, [&] { return read_file(first); }) == kOld);
        }
    };
    check("live");
    CHECK(stage.ways_to(kSecret, guest_user, "open/a.env").empty());
    fs::remove(stage / "open/a.env");
    check("deleted");
    as_user(guest_user, [&] { fs::create_directory(stage / "open/a.env.quFile"); });
    check("made again by the reader");
    stage.move("open", "moved");
    const Path first = stage / ".quFile.versions/moved/a.env/1";
    CHECK(as_user(guest_user, [&] { return read_file(first); }) == kMasked);
}

TEST_CASE_METHOD(Site, "the past cannot be reached from a sandbox") {
    redact(".");
    Scene stage = scene();
    stage.write_secret("a.env");
    stage.save("a.env");
    const OtherMount sandbox("none", stage / ".quFile.redacted", scratch_directory(), MS_BIND);
    REQUIRE(read_file(sandbox / "a.env") == kMasked);
    CHECK(open_error(version_path(sandbox / "a.env", 1), O_RDONLY) == ENOENT);
    CHECK(open_error(view_at(sandbox.path(), stage.secret_ns), O_RDONLY) == ENOENT);
    for (const Command& command :
         std::vector<Command>{{"log", sandbox / "a.env"},
                              {"cat", sandbox / "a.env", "--version", "1", "--json"},
                              {"diff", sandbox / "a.env"},
                              {"restore", sandbox / "a.env", "--version", "1"},
                              {"undelete", sandbox.path()}}) {
        check_refused(command, "from inside a view");
    }
}

TEST_CASE("with views=admin only root reads the past") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "views=admin");
    Scene stage{mount.path()};
    stage.write_secret("f");
    stage.save("f");
    CHECK(stage.ways_to(kSecret, root_user, "f") == kEveryWay);
    // Root may hand over a descriptor, as it may bind a view.
    CHECK(stage.ways_to(kSecret, guest_user, "f") == "descriptor ");
}

TEST_CASE_METHOD(Site, "restore and undelete do not copy what the user may not read") {
    const Scene stage = scene();
    set_mode(stage / "open", 0777);
    fs::create_directory(stage / "open/tree");
    set_mode(stage / "open/tree", 0777);
    for (const char* name : {"open/edited", "open/deleted", "open/tree/private"}) {
        write_file(stage / name, kOld, 0600);
    }
    write_file(stage / "open/tree/public", kNew);
    const std::string then = at(now_ns());
    write_file(stage / "open/edited", kNew);
    set_mode(stage / "open/edited", 0666);
    fs::remove(stage / "open/deleted");
    fs::remove_all(stage / "open/tree");

    as_user(guest_user, [&] {
        check_refused({"restore", stage / "open/edited", "--version", "1"}, "may not read");
        check_refused({"undelete", stage / "open/deleted"}, "may not read");
        check_refused({"undelete", stage / "open/tree"}, "may not read");
        check_refused({"restore", stage / "open", "--at", then}, "may not read");
    });
    CHECK(list_names(stage / "open") == Texts{"edited", "tree"});
    CHECK(list_names(stage / "open/tree") == Texts{"public"});
    CHECK(read_file(stage / "open/edited") == kNew);
}

TEST_CASE_METHOD(Site, "nobody restores through a mount that is read-only") {
    Scene stage = scene();
    edit_plain_file(stage);
    write_file(stage / "gone", kOld);
    fs::remove(stage / "gone");
    const OtherMount bound("none", stage.top, scratch_directory(), MS_BIND);
    checked(
        ::mount(nullptr, bound.path().c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr),
        "make it read-only");
    CHECK(ask_qufs({"cat", bound / "open/f", "--version", "1"})["text"].string() == kOld);
    check_refused({"restore", bound / "open/f", "--version", "1"}, "Read-only");
    check_refused({"undelete", bound / "gone"}, "Read-only");
    CHECK(read_file(stage / "open/f") == kNew);
    CHECK_FALSE(fs::exists(stage / "gone"));
}

}  // namespace
}  // namespace qufs::test
