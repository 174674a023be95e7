// SPDX-License-Identifier: GPL-2.0-only
// Saves by real programs, as log, cat and diff show them.
#include "io/text.hpp"
#include "io/time.hpp"
#include "workspace.hpp"

namespace qufs::test {
namespace {

TEST_CASE_METHOD(Workspace, "saves by vim, sed, rsync and git form one history") {
    sh(R"(export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_SYSTEM=/dev/null
          edit() { vim -u NONE -N -es -c "set writebackup backupskip= backupcopy=$1" -c "s/.*/$2/" -c wq notes; }
          git init -q --template= .
          echo committed > notes
          git add notes
          git -c user.name=root -c user.email=root@localhost commit -q -m first
          edit no renamed
          edit yes copied
          sed -i s/copied/sed/ notes
          echo 'from rsync' > /tmp/notes
          rsync /tmp/notes notes
          git checkout -q notes)");
    const Strings saves{"committed\n", "renamed\n",    "copied\n",
                        "sed\n",       "from rsync\n", "committed\n"};
    CHECK(versions("notes") == saves);
    const Json log = json({"log", "notes"});
    for (const Json& version : log["versions"].items()) {
        CHECK(version["current"].boolean() == (version["id"].integer() == 6));
    }

    qufs({"sync", "."});
    mount.remount();
    CHECK(versions("notes") == saves);
}

TEST_CASE_METHOD(Workspace, "cat and diff pick versions by number or by time") {
    sh("printf 'a\\nb\\n' > f; printf 'a\\nc\\n' > f; printf 'a\\nd\\n' > f; ln -s f link");
    CHECK_THAT(qufs({"diff", "f"}), Contains("--- f\tversion 2, ") && Contains(" a\n-c\n+d\n"));
    CHECK_THAT(qufs({"diff", "f", "1"}), Contains("-b\n+d\n"));
    CHECK_THAT(qufs({"diff", "link", "2", "1"}), Contains("-c\n+b\n"));
    CHECK(json({"diff", "f", "3", "3"})["same"].boolean());
    CHECK(json({"cat", "f", "--version", "2"})["text"].string() == "a\nc\n");
    check_fails({"cat", "f", "--version", "4"}, "has no version 4; its latest is 3");
    check_fails({"cat", "f", "--at", "yesterday 14:00"}, "did not exist");
    check_fails({"log", "never"}, "never");

    const std::string between = this_moment();
    fs::remove(mount / "f");
    CHECK(qufs({"cat", "f", "--at", between}) == "a\nd\n");
    CHECK(qufs({"cat", "f"}) == "a\nd\n");
    const std::string saved =
        format_time(json({"log", "f"})["versions"].items()[2]["time_ns"].integer());
    CHECK_THAT(qufs({"log", "f"}), Contains(saved + "  root  4 B  deleted 2"));
    CHECK_THAT(qufs({"status"}), Contains("3 versions") && Contains("backlog"));
}

TEST_CASE_METHOD(Workspace, "hard links share a history, and stay linked through a restore") {
    sh("echo one > a; ln a b; echo two > a; echo three > b");
    CHECK(versions("a") == Strings{"one\n", "two\n", "three\n"});
    CHECK(versions("b") == Strings{"one\n", "two\n", "three\n"});
    qufs({"restore", "a", "--version", "2"});
    CHECK(read_file(mount / "b") == "two\n");
    CHECK(versions("b") == Strings{"one\n", "two\n", "three\n", "two\n"});
}

TEST_CASE_METHOD(Workspace, "a sparse file is restored with its holes") {
    sh(R"(echo middle | dd of=/tmp/sparse bs=1M seek=9 status=none
          truncate -s 20M /tmp/sparse
          cp --sparse=always /tmp/sparse sparse
          echo small > sparse
          qufs restore sparse --version 1
          cmp /tmp/sparse sparse)");
    CHECK(lstat_of(mount / "sparse").st_blocks < 100);
}

TEST_CASE_METHOD(Workspace, "any name works, and is escaped wherever it is printed") {
    const std::string longest(255, 'n');
    const Strings names{"line\nbreak", "\x1b[2J\\\"'", "caf\xe9\xff", "-dash",
                        longest + '/' + longest};
    fs::create_directory(mount / longest);
    for (const std::string& name : names) {
        CAPTURE(quote(name));
        write_file(mount / name, "one\n");
        write_file(mount / name, "two\n");
        std::string printed = qufs({"restore", "--version", "1", "--", name});
        CHECK(versions(name) == Strings{"one\n", "two\n", "one\n"});
        fs::remove(mount / name);
        printed += qufs({"undelete", "--", name});
        CHECK(read_file(mount / name) == "one\n");
        printed += try_qufs({"cat", "--version", "9", "--", name}).err;
        printed += qufs({"diff", "--", name, "1", "2"});
        const std::string document = qufs({"log", "--json", "--", name});
        CHECK(Json::parse(document)["path"].string() == name);
        printed += document;
        CHECK(is_utf8(printed));
        CHECK_THAT(printed, !Contains("\x1b") && !Contains("line\nbreak"));
    }
}

TEST_CASE_METHOD(Workspace, "a live file cannot pass itself off as a version") {
    sh(R"(mkdir -m 1777 shared; echo one > shared/f; echo two > shared/f)");
    mount.unmount();
    for (const char* view : {".quFile.versions/f", "f.quFile.versions"}) {
        fs::create_directories(lower / "shared" / view);
        write_file(lower / "shared" / view / "1", "bad\n");
    }
    mount.mount();
    REQUIRE(read_file(mount / "shared/f.quFile.versions/1") == "bad\n");
    CHECK(qufs({"cat", "shared/f", "--version", "1"}) == "one\n");
    qufs({"restore", "shared/f", "--version", "1"});
    CHECK(read_file(mount / "shared/f") == "one\n");
}

}  // namespace
}  // namespace qufs::test
