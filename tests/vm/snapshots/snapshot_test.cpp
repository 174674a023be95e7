// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>
#include <sys/mman.h>

#include "snapshots/support.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

Texts snapshots_of(const Mount& mount) {
    return each(ask({"snapshot", "list", mount.path()}), "/snapshots", "name");
}

}  // namespace

TEST_CASE("a snapshot keeps the whole tree, through changes, a dead daemon and a remount") {
    const Lower lower(each_lower());
    plant_tree(lower.path());
    Mount mount(lower);
    const Picture before = take_picture(mount.path());
    const Path view = take_snapshot(mount.path(), "first");
    CHECK_THAT(difference(before, take_picture(view)), Catch::Equals(""));

    mount.kill_daemon();
    disturb_tree(mount.path());
    mount.start_daemon();
    CHECK_THAT(difference(before, take_picture(view)), Catch::Equals(""));
    CHECK(read_file(mount / "src/main.c.quFile.snap-first") == "first");
    CHECK(open_error(view / "src/same", O_WRONLY) == EROFS);
    CHECK(as_user(guest_user, [&] { return open_error(view / "private", O_RDONLY); }) == EACCES);

    mount.remount();
    CHECK_THAT(difference(before, take_picture(view)), Catch::Equals(""));
    mount.unmount();
    must_run({"qufs", "check", lower.path()});
    const Path copy = scratch_directory() / "copy";
    must_run({"qufs", "export", lower.path(), copy, "--snapshot", "first"});
    CHECK(read_file(copy / "src/deep/data") == pattern(300'000));
    CHECK(read_file(copy / "doomed/a file") == "doomed");
    CHECK_FALSE(fs::exists(copy / "new"));
}

TEST_CASE("diff tells each change, and a rollback can be undone") {
    const Lower lower;
    const Mount mount(lower);
    plant_tree(mount.path());
    const Picture before = take_picture(mount.path());
    take_snapshot(mount.path(), "first");
    disturb_tree(mount.path());
    const Picture after = take_picture(mount.path());

    const Report diff = ask({"snapshot", "diff", mount.path(), "first"});
    const Texts paths = each(diff, "/changes", "path");
    const Texts kinds = each(diff, "/changes", "change");
    Texts lines;
    for (size_t index = 0; index < paths.size(); ++index) {
        lines.push_back(kinds.at(index) + " " + paths[index]);
    }
    CHECK_THAT(lines, Catch::UnorderedEquals(Texts{"modified src/main.c", "modified src/deep/data",
                                                   "removed doomed", "removed doomed/a file",
                                                   "renamed src/arrived", "updated private",
                                                   "added new"}));

    mount.qufs({"snapshot", "rollback", ".", "first", "--dry-run"});
    CHECK_THAT(difference(after, take_picture(mount.path())), Catch::Equals(""));
    const std::string undo = ask({"snapshot", "rollback", mount.path(), "first"})["/undo"];
    CHECK_THAT(difference(before, take_picture(mount.path())), Catch::Equals(""));
    mount.qufs({"snapshot", "rollback", ".", undo});
    CHECK_THAT(difference(after, take_picture(mount.path())), Catch::Equals(""));
}

TEST_CASE("a snapshot has files that are excluded from versions") {
    const Lower lower;
    const Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.log", "history", "keep=no"});
    write_file(mount / "a.log", "one");
    write_file(mount / "b.log", "removed");
    const Path view = take_snapshot(mount.path(), "logs");
    write_file(mount / "a.log", "two");
    write_file(mount / "a.log", "three");
    fs::remove(mount / "b.log");
    mount.qufs({"sync", "."});
    CHECK(read_file(view / "a.log") == "one");
    CHECK(read_file(view / "b.log") == "removed");
    CHECK_THAT(version_texts(mount / "a.log"), !Catch::VectorContains(std::string("two")));
}

TEST_CASE("bytes appended to a snapshot's last page are saved with it") {
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "old");
    const Path view = take_snapshot(mount.path(), "short");
    mount.kill_daemon();
    write_at(open_file(mount / "file", O_WRONLY), 3, " and appended");
    write_at(open_file(mount / "file", O_WRONLY), 0, "wholly different");
    mount.start_daemon();
    CHECK(read_file(view / "file") == "old");
    CHECK(version_texts(mount / "file") == Texts{"old", "old and appended", "wholly different"});
}

TEST_CASE("a file that is mapped writable keeps its old bytes in a snapshot") {
    const Lower lower(each_disk_lower());
    const Mount mount(lower);
    std::string bytes = pattern(8 * kPage);
    write_file(mount / "mapped", bytes);
    const Fd file = open_file(mount / "mapped", O_RDWR);
    const Mapping mapping(file, bytes.size(), PROT_READ | PROT_WRITE, MAP_SHARED);
    mapping.store(kPage, "dirty before");
    bytes.replace(kPage, 12, "dirty before");

    const Path view = take_snapshot(mount.path(), "mapped");
    mapping.store(kPage, "dirty after!");
    mapping.store(5 * kPage, "clean before");
    CHECK(digest_of(bytes) == read_digest(view / "mapped"));
    mount.qufs({"sync", "."});
    drop_caches();
    CHECK(digest_of(bytes) == read_digest(view / "mapped"));
}

TEST_CASE("snapshots under two SQLite writers are whole databases") {
    const std::string journal = GENERATE("wal", "delete");
    const Lower lower;
    const Mount mount(lower);
    must_run({"sqlite3", mount / "db", "PRAGMA journal_mode=" + journal,
              "CREATE TABLE rows(number INTEGER UNIQUE, filler)"});
    std::string script = ".timeout 120000\nPRAGMA wal_autocheckpoint=20;\n";
    for (int count = 0; count < 20'000; ++count) {
        script +=
            "BEGIN IMMEDIATE; INSERT INTO rows SELECT count(*) + 1, randomblob(900) FROM rows; "
            "COMMIT;\n";
    }
    constexpr int kSnapshots = 4;
    {
        const Process first({"sqlite3", "-bail", mount / "db"}, {.input = script});
        const Process second({"sqlite3", "-bail", mount / "db"}, {.input = script});
        REQUIRE(eventually([&] { return fs::file_size(mount / "db") > 8 * kPage; }));
        for (int count = 0; count < kSnapshots; ++count) {
            take_snapshot(mount.path(), std::to_string(count));
        }
    }
    std::vector<int> rows;
    for (int count = 0; count < kSnapshots; ++count) {
        const Path view = snapshot_view(mount.path(), std::to_string(count));
        const Path copy = scratch_directory();
        for (const std::string& name : list_names(view)) {
            write_file(copy / name, read_file(view / name));
        }
        CHECK(must_run({"sqlite3", copy / "db", "PRAGMA integrity_check",
                        "SELECT count(*) = max(number) FROM rows"}) == "ok\n1\n");
        rows.push_back(std::stoi(must_run({"sqlite3", copy / "db", "SELECT count(*) FROM rows"})));
    }
    CHECK(std::ranges::is_sorted(rows));
    CHECK(rows.front() < rows.back());
}

TEST_CASE("a snapshot is one instant across files that stay open", "[races]") {
    const Lower lower;
    const Mount mount(lower);
    const auto counter = [](int number) { return fmt::format("{:09}", number); };
    for (const char* name : {"a", "b", "c"}) {
        write_file(mount / name, counter(0));
    }
    {
        const Task writer = start_as(root_user, [&] {
            const std::array files{open_file(mount / "a", O_WRONLY),
                                   open_file(mount / "b", O_WRONLY),
                                   open_file(mount / "c", O_WRONLY)};
            for (int number = 1;; ++number) {
                for (const Fd& file : files) {
                    write_at(file, 0, counter(number));
                }
            }
        });
        for (const char* name : {"x", "y", "z"}) {
            take_snapshot(mount.path(), name);
        }
    }
    int last = 0;
    for (const char* name : {"x", "y", "z"}) {
        const Path view = snapshot_view(mount.path(), name);
        const std::array numbers{std::stoi(read_file(view / "c")), std::stoi(read_file(view / "b")),
                                 std::stoi(read_file(view / "a"))};
        CHECK(std::ranges::is_sorted(numbers));
        CHECK(numbers.back() - numbers.front() <= 1);
        CHECK(numbers.front() > last);
        last = numbers.front();
    }
}

TEST_CASE("the list has what each snapshot holds alone, and deletion frees it") {
    const Lower lower;
    const Mount mount(lower);
    mount.qufs({"config", ".", "set", "history-versions", "off"});
    write_file(mount / "shared", pattern(kMiB, 1));
    write_file(mount / "alone", pattern(4 * kMiB, 2));
    take_snapshot(mount.path(), "old");
    write_file(mount / "alone", "small");
    const Path view = take_snapshot(mount.path(), "new");
    write_file(mount / "shared", "small");
    mount.qufs({"sync", "."});

    const Report list = ask({"snapshot", "list", mount.path()});
    CHECK(each(list, "/snapshots", "name") == Texts{"old", "new"});
    CHECK(list.number("/snapshots/0/exclusive_bytes") / kMiB == 4);
    CHECK(list.number("/snapshots/1/exclusive_bytes") / kMiB == 0);

    mount.qufs({"snapshot", "delete", ".", "old"});
    CHECK(open_error(snapshot_view(mount.path(), "old"), O_RDONLY) == ENOENT);
    mount.qufs({"reclaim", "."});
    CHECK(ask({"status", mount.path()}).number("/usage/snapshot_bytes") / kMiB == 1);
    CHECK(digest_of(pattern(kMiB, 1)) == read_digest(view / "shared"));
}

TEST_CASE("a schedule keeps its newest snapshots, and leaves the others alone") {
    const Lower lower;
    const Mount mount(lower);
    take_snapshot(mount.path(), "mine");
    mount.qufs({"snapshot", "schedule", ".", "hourly=2"});
    const auto scheduled = [&] {
        Texts names = snapshots_of(mount);
        CHECK(std::erase(names, "mine") == 1);
        return names;
    };
    REQUIRE(eventually([&] { return !scheduled().empty(); }));
    const std::string first = scheduled().front();
    CHECK_THAT(first, Catch::StartsWith("hourly-"));
    for (int hour = 0; hour < 2; ++hour) {
        const std::string latest = scheduled().back();
        must_run({"date", "--set", "+1 hour"});
        mount.qufs({"snapshot", "schedule", ".", "hourly=2"});
        REQUIRE(eventually([&] { return scheduled().back() != latest; }, std::chrono::seconds(90)));
    }
    CHECK(eventually([&] { return scheduled().size() == 2 && scheduled().front() != first; }));
    must_run({"date", "--set", "-2 hours"});
}

TEST_CASE("snapshot commands refuse what they cannot do, and say why") {
    const Lower lower;
    {
        const Mount mount(lower);
        const std::string top = mount.path();
        take_snapshot(top, "it's \"ours\"; 雪");
        CHECK_THAT(refusal({"snapshot", "create", top, "it's \"ours\"; 雪"}), Contains("already"));
        CHECK_THAT(refusal({"snapshot", "create", top, "a/b"}), Contains("bad snapshot name"));
        CHECK_THAT(refusal({"snapshot", "delete", top, "it's \"ours\"; 雪", "absent"}),
                   Contains("no snapshot"));
        CHECK_THAT(refusal({"snapshot", "schedule", top, "yearly=1"}), Contains("hourly"));
        for (const Command& command : std::vector<Command>{
                 {"snapshot", "create", top, "theirs"},
                 {"snapshot", "delete", top, "it's \"ours\"; 雪"},
                 {"snapshot", "rollback", top},
                 {"snapshot", "schedule", top, "hourly=1"},
                 {"store", "shrink", top},
                 {"forget", top},
             }) {
            CHECK_THAT(refusal(command, guest_user), Contains("needs CAP_SYS_ADMIN"));
        }
        CHECK(snapshots_of(mount) == Texts{"it's \"ours\"; 雪"});
    }
    CHECK_THAT(run({"mount.qufs", lower.path(), scratch_directory(), "-o", "history=off"}).err,
               Contains("has snapshots"));
    Mount(lower).qufs({"snapshot", "delete", ".", "it's \"ours\"; 雪"});
    const Mount mount(lower, Placement::elsewhere, "history=off");
    CHECK_THAT(refusal({"snapshot", "create", mount.path()}), Contains("history"));
}

}  // namespace qufs::test
