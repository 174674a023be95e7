// SPDX-License-Identifier: GPL-2.0-only
#include <sys/inotify.h>

#include <map>

#include "io/error.hpp"
#include "workspace.hpp"

namespace qufs::test {
namespace {

// The events that have come for each name.
std::map<std::string, uint32_t> events_of(const Fd& watcher) {
    std::map<std::string, uint32_t> events;
    alignas(inotify_event) std::array<char, 65536> buffer{};
    const ssize_t size = checked(::read(watcher.get(), buffer.data(), buffer.size()), "inotify");
    for (ssize_t at = 0; at < size;) {
        const auto* event = reinterpret_cast<const inotify_event*>(buffer.data() + at);
        events[event->len != 0 ? event->name : ""] |= event->mask;
        at += static_cast<ssize_t>(sizeof *event + event->len);
    }
    return events;
}

TEST_CASE("undelete brings back a source tree after rm -rf, exactly") {
    Workspace work(GENERATE(from_range(all_lower_types)));
    CAPTURE(work.lower.type());
    // A tree that history has never seen, as on the day that qufs is first mounted.
    work.mount.unmount();
    make_source_tree(work.lower / "src");
    const Likeness before(work.lower / "src");
    work.mount.mount();

    work.sh("rm -rf src");
    const Json foreseen = work.json({"undelete", "src", "--dry-run"});
    CHECK(list_names(work.mount.path()).empty());
    const Json done = work.json({"undelete", "src"});
    CHECK(paths_in(done["created"]) == paths_in(foreseen["created"]));
    CHECK(done["warnings"].compact() == "[]");
    before.check_equals(work.lower / "src");
    CHECK(lstat_of(work.mount / "src/sparse").st_blocks < 100);

    // And now one that it saw being made.
    work.sh("rm -rf src; qufs sync .; qufs undelete src");
    before.check_equals(work.lower / "src");
}

TEST_CASE_METHOD(Workspace, "undelete brings back the kernel's headers") {
    mount.unmount();
    must_run({"cp", "-a", "/usr/include/linux", lower / "linux"});
    const Likeness before(lower / "linux");
    mount.mount();
    CHECK(std::stoi(sh("find linux -type f | wc -l")) > 500);
    sh("rm -rf linux; qufs undelete linux");
    before.check_equals(lower / "linux");
}

TEST_CASE("undelete finds a file whose record a crash took") {
    Workspace work(GENERATE(from_range(all_lower_types)));
    CAPTURE(work.lower.type());
    work.mount.unmount();
    must_run({"sh", "-ec", "cd \"$0\"; mkdir -p d/sub; echo old | tee f d/sub/g; chmod 604 f",
              work.lower.path()});
    work.mount.mount();
    work.sh("echo new > other; qufs sync .");
    work.mount.kill_daemon();
    const Path log = work.lower / ".qufs/spool" / list_names(work.lower / ".qufs/spool").back();
    const auto durable_bytes = std::filesystem::file_size(log);
    work.sh("rm -r f d");
    work.mount.unmount();
    REQUIRE(std::filesystem::file_size(log) > durable_bytes);
    std::filesystem::resize_file(log, durable_bytes);

    work.mount.mount();
    work.sh("qufs undelete f; qufs undelete d/sub/g");
    CHECK(work.sh("cat f d/sub/g; stat -c %a f") == "old\nold\n604\n");
}

TEST_CASE_METHOD(Workspace, "undelete reports a name that exists again, and leaves it alone") {
    sh(R"(mkdir -p d/sub; echo old | tee d/again d/gone d/sub/deep
          rm -rf d; mkdir -m 700 d; echo new > d/again)");
    CHECK_THAT(qufs({"undelete", "d"}), Contains("conflict  d/again: the name exists again"));
    CHECK(sh("cat d/again d/gone d/sub/deep; stat -c %a d") == "new\nold\nold\n700\n");
    check_fails({"undelete", "d/again"}, "exists again");
    CHECK(paths_in(Json::parse(try_qufs({"undelete", "d", "--json"}).out)["conflicts"]) ==
          Strings{"d/again"});
    sh("echo kept > kept");
    check_fails({"undelete", "kept"}, "nothing that was deleted");
}

TEST_CASE_METHOD(Workspace, "undelete takes a file of a deleted tree, or the working directory") {
    sh("mkdir -p a/b; chmod 750 a; echo old | tee a/b/f a/other; rm -rf a; qufs undelete a/b/f");
    CHECK(sh("find a; stat -c %a a") == "a\na/b\na/b/f\n750\n");
    sh("cd a/b; rm -rf ../b; qufs undelete .");
    CHECK(read_file(mount / "a/b/f") == "old\n");
    qufs({"undelete", mount.path()});
    CHECK(read_file(mount / "a/other") == "old\n");
}

TEST_CASE_METHOD(Workspace, "the temporary files of saves and restores are not undeleted") {
    sh("mkdir d; echo one > d/f; sed -i s/one/two/ d/f; qufs restore d/f --version 1; ln -s f d/l");
    sh("rm -rf d; qufs undelete d; rm d/*; qufs undelete d");
    CHECK(list_names(mount / "d") == Strings{"f", "l"});
}

TEST_CASE_METHOD(Workspace, "undelete does not follow a link that took a directory's name") {
    sh("mkdir d elsewhere; echo old > d/f; rm -rf d; ln -s elsewhere d");
    check_fails({"undelete", "d"}, "exists again");
    check_fails({"undelete", "d/f"}, "now something else");
    check_fails({"restore", "d/f", "--version", "1"}, "now something else");
    CHECK(list_names(mount / "elsewhere").empty());

    sh("ln -s elsewhere own; ln -s elsewhere theirs; chown -h guest theirs; echo old > own/g; rm "
       "own/g");
    check_fails({"undelete", "theirs/g"}, "another user's symbolic link");
    qufs({"undelete", "own/g"});
    CHECK(read_file(mount / "elsewhere/g") == "old\n");
}

TEST_CASE_METHOD(Workspace, "watchers see restores") {
    sh("mkdir tree; echo one | tee deleted edited tree/f; echo two > edited; rm -r deleted tree");
    const Fd watcher(checked(::inotify_init1(IN_NONBLOCK), "inotify"));
    checked(::inotify_add_watch(watcher.get(), mount.path().c_str(), IN_ALL_EVENTS), "inotify");
    sh("qufs undelete deleted; qufs undelete tree; qufs restore edited --version 1");
    auto events = events_of(watcher);
    CHECK((events["deleted"] & IN_CREATE) != 0);
    CHECK((events["deleted"] & IN_CLOSE_WRITE) != 0);
    CHECK((events["tree"] & IN_CREATE) != 0);
    CHECK((events["edited"] & IN_MOVED_TO) != 0);
}

TEST_CASE_METHOD(Workspace,
                 "a user undeletes their own tree, read-only parts and setuid included") {
    sh("install -d -o guest -g guest home");
    sh(R"(cd home; mkdir -p t/ro; echo x | tee t/ro/f t/program; setfattr -n user.a -v b t/ro/f
          setfacl -m u:member:r t/ro/f; chmod 444 t/ro/f; chmod 6755 t/program; ln t/ro/f t/link)",
       guest_user);
    const Likeness before(lower / "home/t");
    sh("rm -rf home/t; qufs undelete home/t", guest_user);
    before.check_equals(lower / "home/t");

    sh("install -m 6775 -o member -g team /dev/null home/theirs; rm home/theirs");
    CHECK_THAT(qufs({"undelete", "home/theirs"}, guest_user),
               Contains("cannot restore owner 2003"));
    CHECK(sh("stat -c '%a %U' home/theirs") == "755 guest\n");
}

TEST_CASE_METHOD(Workspace, "an explicit quFile is undeleted with its policy") {
    sh(R"(mkdir d; cd d; echo big > song.flac; echo small > song.mp3
          qufs wrap song select song.flac song.mp3 --set 'case=file=*.mp3 name={stem}.mp3')");
    const Likeness before(lower / "d/song.quFile");
    sh("rm -rf d; qufs undelete d");
    before.check_equals(lower / "d/song.quFile");
    CHECK(sh("ls d; cat d/song.mp3") == "song.mp3\nsmall\n");
}

}  // namespace
}  // namespace qufs::test
