// SPDX-License-Identifier: GPL-2.0-only
// Programs that people keep their work with. Each is checked by what it left in the lower.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include "differential/acl.hpp"
#include "differential/tree.hpp"
#include "io/error.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;
using Names = std::vector<std::string>;

// Real source files, from the C library's development package.
const Path kSources = "/usr/include/asm-generic";

void set_xattr(const Path& path, const char* name, const void* value, std::size_t size) {
    checked(::setxattr(path.c_str(), name, value, size, 0), "setxattr " + path.string());
}

// A tree with one of everything that an archiver must preserve.
void make_varied_tree(const Path& root) {
    fs::copy(kSources, root, fs::copy_options::recursive);
    fs::create_hard_link(root / "errno.h", root / "hard link");
    fs::create_symlink("errno.h", root / "symbolic link");
    fs::create_directory(root / "shared");
    write_file(root / "sparse", "start");
    fs::resize_file(root / "sparse", 4 << 20);
    checked(::mkfifo((root / "fifo").c_str(), 0640), "mkfifo");
    checked(::mknod((root / "null").c_str(), S_IFCHR | 0600, makedev(1, 3)), "mknod");
    checked(::chown((root / "fcntl.h").c_str(), guest_user.uid, team_gid), "chown");
    checked(::chmod((root / "fcntl.h").c_str(), 06750), "chmod");
    const differential::Acl acl(member_user.uid, 075550);
    set_xattr(root / "shared", differential::kDefaultAcl, &acl, sizeof acl);
    set_xattr(root / "ioctl.h", differential::kAccessAcl, &acl, sizeof acl);
    set_xattr(root / "sparse", "trusted.note", "kept", 4);
    // Old times, unlike recent ones, are compared exactly.
    must_run({"find", root, "-exec", "touch", "-h", "-m", "-d", "@123456789.5", "{}", "+"});
}

void check_copy(const Path& original, const Path& copy) {
    const auto describe = [](const Path& root) {
        return differential::survey(root, differential::Detail::logical);
    };
    CHECK_THAT(differential::first_difference(describe(original), describe(copy)),
               Catch::Equals(""));
    struct stat status {};
    checked(::stat((copy / "sparse").c_str(), &status), "stat");
    CHECK(status.st_blocks < 100);
}

void check_git(LowerType type) {
    const Lower lower(type);
    Mount mount(lower);
    const RunOptions in_mount{
        .directory = mount.path(),
        .environment = {"GIT_AUTHOR_NAME=root", "GIT_AUTHOR_EMAIL=root@localhost",
                        "GIT_COMMITTER_NAME=root", "GIT_COMMITTER_EMAIL=root@localhost",
                        "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_SYSTEM=/dev/null"}};
    fs::copy(kSources, mount / "origin", fs::copy_options::recursive);
    shell(R"(git -C origin init -q --template=
             git -C origin add .
             git -C origin commit -q -m first
             git clone -q --template= origin clone
             cd clone
             echo added >> errno.h
             git mv fcntl.h moved.h
             git commit -q -a -m second
             git gc -q --prune=now)",
          in_mount);
    mount.remount();

    // diff-files trusts the inode numbers and times in the index, which status would refresh.
    CHECK_THAT(must_run({"git", "-C", "clone", "diff-files", "--name-only"}, in_mount),
               Catch::Equals(""));
    CHECK_THAT(must_run({"git", "-C", "clone", "status", "--porcelain"}, in_mount),
               Catch::Equals(""));
    const RunOptions in_lower{.directory = lower / "clone"};
    CHECK_THAT(must_run({"git", "fsck", "--strict"}, in_lower), Catch::Equals(""));
    CHECK(must_run({"git", "show", "HEAD:errno.h"}, in_lower) ==
          read_file(kSources / "errno.h") + "added\n");
}

void check_sqlite(LowerType type) {
    constexpr int kTransactions = 100;
    const Lower lower(type);
    const Mount mount(lower);
    REQUIRE(must_run({"sqlite3", mount / "db", "PRAGMA journal_mode=WAL",
                      "CREATE TABLE rows(number INTEGER UNIQUE, writer, filler)"}) == "wal\n");
    // Each row's number is read from the table, so a lost or unlocked update breaks the sequence.
    const auto writer = [&](int name) {
        std::string script = ".timeout 120000\nPRAGMA wal_autocheckpoint=20;\n";
        for (int count = 0; count < kTransactions; ++count) {
            script += fmt::format(
                "BEGIN IMMEDIATE; INSERT INTO rows SELECT count(*) + 1, {}, randomblob(3000) "
                "FROM rows; COMMIT;\n",
                name);
        }
        return Process({"sqlite3", "-bail", mount / "db"}, {.input = script});
    };
    for (std::array writers{writer(1), writer(2)}; Process & process : writers) {
        const Outcome outcome = process.wait();
        INFO(outcome);
        CHECK(outcome.status == 0);
    }
    CHECK(must_run({"sqlite3", lower / "db", "PRAGMA integrity_check",
                    "SELECT count(*), max(number), sum(writer) FROM rows"}) ==
          fmt::format("ok\n{0}|{0}|{1}\n", 2 * kTransactions, 3 * kTransactions));
}

void check_rsync(LowerType type) {
    const Lower lower(type);
    const Mount mount(lower);
    make_varied_tree(lower / "original");
    must_run({"rsync", "-aHAXS", lower / "original/", mount / "copy"});
    check_copy(lower / "original", lower / "copy");

    write_file(mount / "copy/errno.h", "changed");
    write_file(mount / "copy/extra", "");
    must_run({"rsync", "-aHAXS", "--delete", mount / "original/", mount / "copy"});
    check_copy(lower / "original", lower / "copy");
}

void check_tar(LowerType type) {
    const Lower lower(type);
    const Mount mount(lower);
    make_varied_tree(lower / "original");
    fs::create_directory(mount / "copy");
    shell(R"(options=(--format=posix --sparse --acls --xattrs --xattrs-include='trusted.*')
             tar "${options[@]}" -C original -cf archive.tar .
             tar "${options[@]}" -C copy -xf archive.tar)",
          {.directory = mount.path()});
    check_copy(lower / "original", lower / "copy");
}

void check_compile(LowerType type) {
    const Lower lower(type);
    const Mount mount(lower);
    write_file(mount / "Makefile",
               "program: main.o libanswer.so; gcc -o $@ main.o ./libanswer.so\n"
               "libanswer.so: answer.c answer.h; gcc -shared -o $@ answer.c\n");
    write_file(mount / "answer.h", "#define ANSWER 42\n");
    write_file(mount / "answer.c", "#include \"answer.h\"\nint answer(void) { return ANSWER; }\n");
    write_file(mount / "main.c", "int answer(void);\nint main(void) { return answer(); }\n");
    const RunOptions in_mount{.directory = mount.path(),
                              .environment = {"TMPDIR=" + mount.path().string()}};
    must_run({"make", "-j2", "CC=gcc"}, in_mount);
    CHECK(run({mount / "program"}, in_mount).status == 42);
    CHECK(run({"make", "--question"}, in_mount).status == 0);

    write_file(mount / "answer.h", "#define ANSWER 43\n");
    must_run({"make", "libanswer.so"}, in_mount);
    CHECK(run({mount / "program"}, in_mount).status == 43);
}

void check_vim(LowerType type) {
    const Lower lower(type);
    const Mount mount(lower);
    const auto save = [&](const std::string& backup_copy, const std::string& line) {
        must_run({"vim", "--clean", "-e", "-s", "-c",
                  "set writebackup backupskip= updatecount=1 backupcopy=" + backup_copy, "-c",
                  "$put ='" + line + "'", "-c", "wq", mount / "notes"});
    };
    write_file(mount / "notes", "first\n", 0640);
    fs::create_hard_link(mount / "notes", mount / "link");

    save("yes", "in place");
    save("no", "by rename");
    CHECK(read_file(lower / "link") == "first\nin place\n");
    CHECK(read_file(lower / "notes") == "first\nin place\nby rename\n");
    CHECK(fs::status(lower / "notes").permissions() == fs::perms(0640));
    CHECK(list_names(mount.path()) == Names{"link", "notes"});
}

}  // namespace

TEST_CASE("git clones and commits and collects and is clean after a remount") {
    check_git(LowerType::ext4);
}

TEST_CASE("two SQLite writers share a database in WAL mode") {
    check_sqlite(LowerType::ext4);
}

TEST_CASE("rsync -aHAXS preserves everything") {
    check_rsync(LowerType::ext4);
}

TEST_CASE("tar preserves everything") {
    check_tar(LowerType::ext4);
}

TEST_CASE("make and gcc build a program that runs from the mount") {
    check_compile(LowerType::ext4);
}

TEST_CASE("vim saves in place and by rename") {
    check_vim(LowerType::ext4);
}

TEST_CASE("everyday programs work on the other lowers", "[long]") {
    const LowerType type = GENERATE(LowerType::xfs, LowerType::btrfs, LowerType::tmpfs);
    CAPTURE(type);
    for (const auto check :
         {check_git, check_sqlite, check_rsync, check_tar, check_compile, check_vim}) {
        check(type);
    }
}

}  // namespace qufs::test
