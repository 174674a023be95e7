// SPDX-License-Identifier: GPL-2.0-only
#include <thread>

#include "mount/clone_mounts.hpp"
#include "snapshots/support.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

// A mount whose clones are unmounted before it, as umount(8) would have them.
class Origin {
  public:
    explicit Origin(LowerType type = LowerType::ext4) : lower_(type), mount_(lower_) {}
    Origin(const Origin&) = delete;
    Origin& operator=(const Origin&) = delete;
    ~Origin() {
        tear_down([this] { qufs::mount::unmount_clones(device_of(path()), 0); });
    }

    [[nodiscard]] const Mount& mount() const { return mount_; }
    [[nodiscard]] const Path& path() const { return mount_.path(); }

    [[nodiscard]] const Path& lower() const { return lower_.path(); }

    Path clone(const Path& of, const std::string& snapshot) {
        Path path = clones_.emplace_back(scratch_directory() / "clone");
        must_run({"qufs", "clone", of, snapshot, path});
        return path;
    }

    void remount() {
        must_run({"umount", path()});
        for (const Path& clone : clones_) {
            CHECK(list_names(clone).empty());
        }
        mount_.mount();
    }

  private:
    Lower lower_;
    Mount mount_;
    std::vector<Path> clones_;
};

}  // namespace

TEST_CASE("a clone is writable, and outlives a remount and its snapshot") {
    Origin origin(GENERATE(LowerType::ext4, LowerType::xfs));
    plant_tree(origin.path());
    const Picture before = take_picture(origin.path());
    take_snapshot(origin.path(), "base");
    const Path clone = origin.clone(origin.path(), "base");
    CHECK_THAT(difference(before, take_picture(clone)), Catch::Equals(""));

    disturb_tree(clone);
    fs::rename(clone / "src/deep", clone / "risen");
    const Picture changed = take_picture(clone);
    CHECK_THAT(difference(before, take_picture(origin.path())), Catch::Equals(""));

    write_file(origin.path() / "src/same", "changed in the origin");
    origin.mount().qufs({"sync", "."});
    std::this_thread::sleep_for(std::chrono::seconds(2));  // until the module asks again
    CHECK(read_file(clone / "src/same") == "never changed");

    fs::remove_all(origin.path() / "src");
    origin.mount().qufs({"snapshot", "delete", ".", "base"});
    origin.mount().qufs({"reclaim", "."});
    origin.remount();
    CHECK_THAT(difference(changed, take_picture(clone)), Catch::Equals(""));
    CHECK(read_file(clone / "src/same") == "never changed");

    must_run({"qufs", "clones", "delete", clone});
    CHECK(each(ask({"clones", "list", origin.path()}), "/clones", "path").empty());
    origin.mount().qufs({"reclaim", "."});
    CHECK(ask({"status", origin.path()})["/usage/snapshot_bytes"] == "0");
}

TEST_CASE("a clone has snapshots and clones of its own") {
    Origin origin;
    plant_tree(origin.path());
    take_snapshot(origin.path(), "base");
    const Path first = origin.clone(origin.path(), "base");
    disturb_tree(first);
    const Picture disturbed = take_picture(first);
    take_snapshot(first, "disturbed");
    CHECK(open_error(snapshot_view(first, "disturbed"), O_RDONLY) == ENOENT);
    write_file(first / "new", "later");
    fs::remove(first / "src/same");
    CHECK(each(ask({"snapshot", "diff", first}), "/changes", "path") == Texts{"new", "src/same"});

    const Path second = origin.clone(first, "disturbed");
    CHECK_THAT(difference(disturbed, take_picture(second)), Catch::Equals(""));
    write_file(second / "new", "in the second");
    CHECK(read_file(first / "new") == "later");

    must_run({"qufs", "snapshot", "rollback", first, "disturbed"});
    CHECK(open_error(snapshot_view(first, "disturbed"), O_RDONLY) == ENOENT);
    CHECK_THAT(difference(disturbed, take_picture(first)), Catch::Equals(""));
    must_run({"qufs", "snapshot", "delete", first, "disturbed"});
    origin.remount();
    CHECK(read_file(second / "new") == "in the second");
    CHECK(read_file(second / "src/main.c") == "second");
    CHECK(read_file(second / "src/same") == "never changed");
    CHECK_FALSE(fs::exists(second / "doomed"));
}

TEST_CASE("forget reaches what only a clone's snapshots have") {
    Origin origin;
    const std::string secret = pattern(100'000, 5);
    const std::string own_secret = pattern(100'000, 6);
    write_file(origin.path() / "leak", "harmless");
    take_snapshot(origin.path(), "base");
    const Path clone = origin.clone(origin.path(), "base");
    write_file(clone / "leak", secret);
    write_file(clone / "own", own_secret);
    write_file(clone / "kept", "kept");
    take_snapshot(clone, "leaked");
    for (const char* name : {"leak", "own", "kept"}) {
        write_file(clone / name, "mended");
    }
    take_snapshot(clone, "mended");
    const auto has = [&](const std::string& bytes) {
        return !files_with(origin.lower(), bytes.substr(50'000, 32)).empty();
    };
    REQUIRE((has(secret) && has(own_secret)));

    CHECK(each(ask({"forget", origin.path() / "leak"}), "/clones", "") == Texts{clone});
    CHECK((!has(secret) && has(own_secret)));
    CHECK(ask({"forget", clone / "own"})["/snapshots/0"] == "leaked");
    CHECK_FALSE(has(own_secret));
    must_run({"qufs", "snapshot", "rollback", clone, "leaked"});
    CHECK(list_names(clone) == Texts{"kept"});
    CHECK(read_file(clone / "kept") == "kept");
}

TEST_CASE("a clone is no way around a rule or a mode") {
    Origin origin;
    const Path& top = origin.path();
    fs::permissions(top, fs::perms::all);
    write_file(top / "a.env", "PASSWORD=hunter2hunter2\n", 0666);
    write_file(top / "b.cfg", "PASSWORD=hunter2hunter2\n", 0666);
    write_file(top / "private", "private", 0600);
    write_file(top / "closed later", "private");
    origin.mount().qufs({"rule", "add", ".", "*.env", "redact", "trust-user=root"});
    take_snapshot(top, "base");
    fs::permissions(top / "closed later", fs::perms::owner_all);
    const Path clone = origin.clone(top, "base");
    CHECK_THAT(read_file(clone / "b.cfg"), Contains("hunter2"));
    origin.mount().qufs({"rule", "add", ".", "*.cfg", "redact", "trust-user=root"});

    for (const char* name : {"a.env", "b.cfg"}) {
        std::ignore = read_file(clone / name);  // a trusted reader must leave nothing cached
        const Outcome outcome =
            run({"bash", "-c", R"(cat "$0"; echo >> "$0"; cat "$0")", clone / name},
                {.user = guest_user});
        CHECK_THAT(outcome.out, Contains("PASSWORD") && !Contains("hunter2"));
    }
    as_user(guest_user, [&] {
        CHECK(open_error(clone / "private", O_RDONLY) == EACCES);
        CHECK(open_error(clone / "closed later", O_RDONLY) == EACCES);
        CHECK(open_error(clone / "a.env.quFile.raw", O_RDONLY) != 0);
        CHECK(open_error(top / ".quFile.at-base-1/a.env", O_RDONLY) != 0);
    });
    CHECK_FALSE(refusal({"clone", top, "base", top / "mine"}, guest_user).empty());
    CHECK_FALSE(fs::exists(top / "mine"));
}

}  // namespace qufs::test
