// SPDX-License-Identifier: GPL-2.0-only
// Changes made directly in the lower, to names that the mount has cached.
#include <algorithm>
#include <random>

#include "differential/tree.hpp"
#include "support/io.hpp"

namespace qufs::test {

TEST_CASE("names changed in the lower show at once") {
    const Lower lower(each_lower());
    const Mount mount(lower);
    REQUIRE_FALSE(fs::exists(mount / "name"));
    write_file(lower / "name", "created");
    CHECK(read_file(mount / "name") == "created");

    const Fd held = open_file(mount / "name", O_RDONLY);
    write_file(lower / "new", "replaced");
    fs::rename(lower / "new", lower / "name");
    CHECK(read_file(mount / "name") == "replaced");
    CHECK(read_at(held, 0, 100) == "created");

    fs::remove(lower / "name");
    CHECK(open_error(mount / "name", O_RDONLY) == ENOENT);
    fs::create_directories(lower / "name/child");
    CHECK(fs::is_directory(mount / "name/child"));

    const Fd child = open_file(mount / "name/child", O_RDONLY);
    fs::rename(lower / "name", lower / "moved");
    CHECK(open_error(mount / "name/child", O_RDONLY) == ENOENT);
    CHECK(::mkdirat(child.get(), "late", 0755) == 0);
    CHECK(fs::is_directory(mount / "moved/child/late"));
}

TEST_CASE("sizes and permissions changed in the lower bind at once") {
    const Lower lower;
    const Mount mount(lower);
    fs::create_directory(mount / "directory");
    const Fd file = open_file(mount / "directory/file", O_RDWR | O_CREAT);
    const Fd copy = open_file(mount / "copy", O_RDWR | O_CREAT);

    write_file(lower / "directory/file", "grown");
    // A known departure: until a stat, the VFS cuts a copy to the size that qufs last saw.
    CHECK(status_of(file).stx_size == 5);
    CHECK(::copy_file_range(file.get(), nullptr, copy.get(), nullptr, 100, 0) == 5);
    write_file(lower / "directory/file", "grown again");
    CHECK(::lseek(file.get(), 0, SEEK_END) == 11);

    const auto guest_error = [&] {
        const ActingAs acting(guest_user);
        return open_error(mount / "directory/file", O_RDONLY);
    };
    REQUIRE(guest_error() == 0);
    fs::permissions(lower / "directory", fs::perms::owner_all);
    CHECK(guest_error() == EACCES);
    REQUIRE(::chown((lower / "directory").c_str(), guest_user.uid, 0) == 0);
    CHECK(guest_error() == 0);

    REQUIRE(::chown((lower / "copy").c_str(), guest_user.uid, 0) == 0);
    const ActingAs acting(guest_user);
    CHECK(error_of(::fchmod(copy.get(), 0600)) == 0);
}

TEST_CASE("a file given away in the lower can be removed by its new owner") {
    const Lower lower;
    const Mount mount(lower);
    const Path sticky = open_directory_for_all(mount / "sticky");
    fs::permissions(sticky, fs::perms::sticky_bit, fs::perm_options::add);
    write_file(sticky / "file", "");
    const auto remove_error = [&] {
        const ActingAs acting(guest_user);
        return error_of(::unlink((sticky / "file").c_str()));
    };
    REQUIRE(remove_error() == EPERM);
    REQUIRE(::chown((lower / "sticky/file").c_str(), guest_user.uid, 0) == 0);
    CHECK(remove_error() == 0);
}

TEST_CASE("a directory moved in the lower can be renamed before it is looked at") {
    const Lower lower;
    const Mount mount(lower);
    for (const char* name : {"first/directory/child", "second", "third"}) {
        fs::create_directories(mount / name);
    }
    fs::rename(lower / "first/directory", lower / "second/directory");
    CHECK_NOTHROW(fs::rename(mount / "second/directory", mount / "third/directory"));
    CHECK(fs::is_directory(lower / "third/directory/child"));
}

TEST_CASE("swapping a parent and its child in the lower makes no loop") {
    const Lower lower;
    const Mount mount(lower);
    fs::create_directories(mount / "outer/inner");
    const Fd outer = open_file(mount / "outer", O_RDONLY);
    const Fd inner = open_file(mount / "outer/inner", O_RDONLY);
    fs::rename(lower / "outer/inner", lower / "inner");
    fs::rename(lower / "outer", lower / "inner/outer");

    CHECK(::renameat(inner.get(), "outer", outer.get(), "loop") < 0);
    CHECK(status_of(mount / "inner/outer").stx_ino == status_of(outer).stx_ino);
    CHECK(list_names(mount.path()) == std::vector<std::string>{"inner"});
    CHECK(list_names(mount / "inner/outer").empty());
}

TEST_CASE("renames that race in the mount and in the lower lose no file", "[races]") {
    using differential::Detail;
    constexpr unsigned kRounds = 2000;
    const Lower lower;
    const Mount mount(lower);
    const std::array<Path, 8> names{"a", "b", "c", "a/a", "a/b", "b/a", "b/c", "a/b/c"};
    fs::create_directories(mount / "tree/a/b");
    fs::create_directories(mount / "tree/b");
    write_file(mount / "tree/c", "kept");
    const auto storm = [&](const Path& root, unsigned seed) {
        return start_as(root_user, [&, root, seed] {
            std::minstd_rand random(seed);
            unsigned moved = 0;
            for (unsigned round = 0; round < kRounds; ++round) {
                const Path from = root / "tree" / names.at(random() % names.size());
                const Path to = root / "tree" / names.at(random() % names.size());
                const unsigned flags = random() % 2 == 0 ? RENAME_NOREPLACE : RENAME_EXCHANGE;
                moved += ::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), flags) == 0;
            }
            CHECK(moved > 0);
        });
    };
    std::array storms{storm(mount.path(), 1), storm(mount.path(), 2), storm(lower.path(), 3)};
    std::ranges::for_each(storms, &Task::join);

    const auto shown = survey(mount / "tree", Detail::logical);
    CHECK(shown.size() == 5);
    CHECK_THAT(differential::first_difference(survey(lower / "tree", Detail::logical), shown),
               Catch::Equals(""));
}

}  // namespace qufs::test
