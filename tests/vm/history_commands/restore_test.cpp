// SPDX-License-Identifier: GPL-2.0-only
#include "workspace.hpp"

namespace qufs::test {
namespace {

TEST_CASE_METHOD(Workspace, "a restore is a new version, and so can be undone") {
    sh("echo one > f; echo two > f");
    CHECK_THAT(qufs({"restore", "f", "--version", "1", "--dry-run"}), Contains("replace  f"));
    CHECK(versions("f") == Strings{"one\n", "two\n"});
    CHECK(qufs({"restore", "f", "--version", "1"}) == "f, version 1: 1 replaced\n");
    CHECK(qufs({"restore", "f", "--version", "3"}) == "f, version 3: 1 unchanged\n");
    qufs({"restore", "f", "--version", "2"});
    CHECK(versions("f") == Strings{"one\n", "two\n", "one\n", "two\n"});
    CHECK(list_names(mount.path()) == Strings{"f"});
    check_fails({"restore", "f", "--at", "10 minutes ago"}, "did not exist at");

    const Json job =
        Json::parse(sh("qufs restore f --version 1 --background --json"))["background"];
    CHECK(eventually([&] { return read_file(job["output"].string()).ends_with("}\n"); }));
    CHECK(read_file(mount / "f") == "one\n");
}

TEST_CASE("a tree is restored as it was at a time") {
    const Workspace work(GENERATE(LowerType::ext4, LowerType::xfs));
    make_source_tree(work.mount / "src");
    const Likeness before(work.lower / "src");
    const std::string then = this_moment();
    work.sh(R"(cd src
               echo more >> errno.h
               sed -i s/define/undefine/ fcntl.h
               chmod 600 types.h
               setfacl -b ioctl.h
               setfattr -n user.later -v 1 stat.h
               mv netfilter/ipset moved
               ln -sf elsewhere dangling
               rm -r fifo shared poll.h
               ln -s /tmp shared
               mkdir poll.h
               echo new > new.h)");

    const Outcome first = work.try_qufs({"restore", "src", "--at", then, "--json"});
    CAPTURE(first);
    CHECK(paths_in(Json::parse(first.out)["newer"]) == Strings{"src/moved", "src/new.h"});
    CHECK(paths_in(Json::parse(first.out)["conflicts"]) == Strings{"src/poll.h"});
    CHECK(first.status == 1);

    work.qufs({"restore", "src", "--at", then, "--delete"});
    before.check_equals(work.lower / "src");
    const Json again = work.json({"restore", "src", "--at", then});
    CHECK(again["replaced"].compact() + again["updated"].compact() == "[][]");
    work.qufs({"undelete", "src/new.h"});
    CHECK(read_file(work.mount / "src/new.h") == "new\n");
}

TEST_CASE_METHOD(Workspace, "restore --delete spares what history would not keep") {
    const std::string then = this_moment();
    sh("echo work > f; echo unsaved > .f.swp");
    qufs({"restore", ".", "--at", then, "--delete"});
    CHECK(list_names(mount.path()) == Strings{".f.swp"});
}

TEST_CASE_METHOD(Workspace, "restore does not replace a file that history no longer keeps") {
    sh("echo one > app.log");
    const std::string then = this_moment();
    sh("echo two > app.log; qufs rule add . '*.log' history keep=no; echo unsaved > app.log");
    check_fails({"restore", ".", "--at", then}, "replacing it would be final");
    CHECK(read_file(mount / "app.log") == "unsaved\n");
    sh("mv app.log aside.log; qufs restore app.log --at " + then);
    CHECK(read_file(mount / "app.log") == "one\n");
}

TEST_CASE_METHOD(Workspace, "a user cannot restore into a place where they cannot write") {
    sh(R"(mkdir closed; mkdir -m 777 open; mkdir closed/tree
          echo one | tee closed/f closed/gone closed/tree/f open/f; chown guest closed/gone)");
    const std::string then = this_moment();
    sh("echo two | tee closed/f open/f; rm -r closed/gone closed/tree");
    const Likeness before(lower / "closed");
    REQUIRE(qufs({"cat", "closed/f", "--version", "1"}, guest_user) == "one\n");

    for (const Command& command : std::vector<Command>{{"restore", "closed/f", "--version", "1"},
                                                       {"restore", "open/f", "--version", "1"},
                                                       {"restore", "closed", "--at", then},
                                                       {"undelete", "closed/gone"},
                                                       {"undelete", "closed/gone", "--dry-run"},
                                                       {"undelete", "closed/tree"}}) {
        check_fails(command, "Permission denied", guest_user);
    }
    before.check_equals(lower / "closed");
    CHECK(read_file(mount / "open/f") == "two\n");

    sh("chmod 666 closed/f");
    qufs({"restore", "closed/f", "--version", "1"}, guest_user);
    CHECK(sh("cat closed/f; stat -c %U closed/f") == "one\nroot\n");
}

TEST_CASE_METHOD(Workspace, "redacted bytes are shown, and never restored") {
    sh(R"(chmod 777 .; umask 0
          qufs rule add . '*.env' redact trust-user=root
          echo TOKEN=first | tee a.env gone.env; echo TOKEN=second > a.env; rm gone.env)");
    CHECK(qufs({"cat", "a.env", "--version", "1"}, guest_user) == "TOKEN=REDACTED\n");
    CHECK(qufs({"diff", "a.env"}, guest_user).empty());
    check_fails({"restore", "a.env", "--version", "1"}, "redacted", guest_user);
    check_fails({"undelete", "gone.env"}, "redacted", guest_user);
    CHECK(sh("cat *") == "TOKEN=second\n");

    sh("qufs restore a.env --version 1; qufs undelete gone.env");
    CHECK(sh("cat *") == "TOKEN=first\nTOKEN=first\n");
    CHECK(sh("cat *", guest_user) == "TOKEN=REDACTED\nTOKEN=REDACTED\n");
}

TEST_CASE_METHOD(Workspace, "a trusted user restores a governed file that is read-only") {
    sh("chmod 777 .; qufs rule add . '*.env' redact trust-user=trusted");
    sh(R"(echo TOKEN=first > a.env; echo TOKEN=second > a.env; chmod 444 a.env
          qufs restore a.env --version 1)",
       trusted_user);
    CHECK(sh("cat a.env; stat -c %a a.env", trusted_user) == "TOKEN=first\n644\n");
    // Nor is it left readable under the restore's temporary name.
    const std::string search = "grep -rsh TOKEN .quFile.versions || true";
    CHECK_THAT(sh(search, trusted_user), Contains("first"));
    CHECK_THAT(sh(search, guest_user), Contains("REDACTED") && !Contains("first"));
}

TEST_CASE_METHOD(Workspace, "with no daemon, history commands say what to run") {
    sh("echo one > f; echo two > f");
    mount.kill_daemon();
    check_fails({"restore", "f", "--version", "1"}, "run: qufsd");
    check_fails({"sync"}, "run: qufsd");
    mount.start_daemon();
    qufs({"restore", "f", "--version", "1"});
    CHECK(read_file(mount / "f") == "one\n");
}

}  // namespace
}  // namespace qufs::test
