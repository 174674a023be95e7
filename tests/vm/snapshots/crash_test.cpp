// SPDX-License-Identifier: GPL-2.0-only
// Power cuts at chosen moments, when the lower has a change and the spool may lack its record.
#include <fmt/format.h>
#include <sys/inotify.h>

#include <thread>

#include "io/file.hpp"
#include "io/time.hpp"
#include "snapshots/support.hpp"

namespace qufs::test {
namespace {

void make_durable(const Path& path) {
    checked(::fsync(open_file(path, O_RDONLY).get()), "fsync");
}

void cut_power(Lower& lower, Mount& mount) {
    const Fd disk = lower.copy_device();
    mount.unmount();
    lower.restore(disk);
    mount.mount();
}

}  // namespace

TEST_CASE("a file that is replaced just before a power cut stays in its snapshot") {
    Lower lower(each_disk_lower());
    write_file(lower / "old", "from before the mount");
    Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.log", "history", "keep=no"});
    write_file(mount / "new.log", "never stored");
    const Path view = take_snapshot(mount.path(), "first");
    mount.kill_daemon();

    // Synced in the lower, as by another program, so that nothing waits for the spool.
    for (const char* name : {"old", "new.log"}) {
        write_file(mount / "draft", "replacement");
        make_durable(lower / "draft");
        fs::rename(mount / "draft", mount / name);
        make_durable(lower / name);
    }
    cut_power(lower, mount);
    REQUIRE(read_file(mount / "old") == "replacement");
    CHECK(read_file(view / "old") == "from before the mount");
    CHECK(read_file(view / "new.log") == "never stored");
}

TEST_CASE("a removed file stays in its snapshot though btrfs replays the removal much later") {
    Lower lower(LowerType::btrfs);
    write_file(lower / "old", "from before the mount");
    Mount mount(lower);
    const Path view = take_snapshot(mount.path(), "first");
    mount.kill_daemon();
    ::sync();

    write_file(mount / "draft", "replacement");
    make_durable(mount / "draft");
    fs::rename(mount / "draft", mount / "old");
    make_durable(mount / "old");
    std::this_thread::sleep_for(std::chrono::seconds(5));  // for the record
    const Fd disk = lower.copy_device();
    mount.unmount();
    std::this_thread::sleep_for(std::chrono::seconds(11));  // past any change of that mount's
    lower.restore(disk);
    mount.mount();
    REQUIRE(read_file(mount / "old") == "replacement");
    CHECK(read_file(view / "old") == "from before the mount");
}

TEST_CASE("a file stays in its snapshot though a power cut undoes its removal and not its link") {
    Lower lower(each_disk_lower());
    const std::array names{"untouched", "removed", "overwritten"};
    for (const char* name : names) {
        write_file(lower / name, name);
    }
    Mount mount(lower);
    const Path view = take_snapshot(mount.path(), "first");
    mount.kill_daemon();

    // No cut can be aimed between the module's link and its unlink, so this does the first half.
    const Path spool = lower / ".qufs/spool";
    for (size_t id = 0; id < names.size(); ++id) {
        const Path file = lower / names.at(id);
        const struct stat status = stat_of(open_file(file, O_PATH).get());
        fs::create_symlink(fmt::format("{:016x}{:016x}/{}", nanoseconds_of(status.st_ctim),
                                       status.st_size, names.at(id)),
                           spool / fmt::format("label-{:016x}", id + 1));
        fs::create_hard_link(file, spool / fmt::format("kept-{:016x}", id + 1));
    }
    make_durable(spool);
    cut_power(lower, mount);

    for (const auto& entry : fs::directory_iterator(spool)) {
        CHECK_THAT(entry.path().filename(), Catch::StartsWith("log-"));
    }
    for (const char* name : names) {
        CHECK(fs::hard_link_count(mount / name) == 1);
    }
    fs::remove(mount / "removed");
    write_file(mount / "overwritten", "new");
    mount.qufs({"sync"});
    for (const char* name : names) {
        CHECK(read_file(view / name) == name);
    }
}

TEST_CASE("a large file is whole and its owner's when btrfs keeps the record of a lost removal") {
    Lower lower(LowerType::btrfs);
    const std::string bytes(2 << 20, 'x');
    write_file(lower / "large", bytes);
    checked(::chown((lower / "large").c_str(), 1000, 1000), "chown");
    Mount mount(lower);
    mount.qufs({"config", ".", "set", "history-large-file", "1M"});
    const Path view = take_snapshot(mount.path(), "first");
    mount.kill_daemon();
    ::sync();

    fs::remove(mount / "large");
    std::this_thread::sleep_for(std::chrono::seconds(2));  // for the record
    const Fd disk = lower.copy_device();
    mount.unmount();
    std::this_thread::sleep_for(std::chrono::seconds(2));  // past what a label vouches for
    lower.restore(disk);
    REQUIRE(fs::hard_link_count(lower / "large") == 2);
    mount.mount();
    mount.qufs({"sync"});

    const struct stat status = stat_of(open_file(mount / "large", O_PATH).get());
    CHECK(status.st_nlink == 1);
    CHECK(status.st_uid == 1000);
    write_file(mount / "large", "new");
    mount.qufs({"sync"});
    CHECK((read_file(view / "large") == bytes));
}

TEST_CASE("a kept link is made after its label, which a power cut then cannot take alone") {
    Lower lower;
    write_file(lower / "file", "bytes");
    Mount mount(lower);
    mount.kill_daemon();
    const Fd watch(checked(::inotify_init1(IN_NONBLOCK), "inotify_init1"));
    checked(::inotify_add_watch(watch.get(), (lower / ".qufs/spool").c_str(), IN_CREATE),
            "inotify_add_watch");
    fs::remove(mount / "file");

    std::string events(4096, '\0');
    checked(::read(watch.get(), events.data(), events.size()), "read");
    REQUIRE_THAT(events, Catch::Contains("kept-"));
    CHECK(events.find("label-") < events.find("kept-"));
}

TEST_CASE("a change to a snapshot's names or modes is recorded on the disk without delay") {
    Lower lower;
    plant_tree(lower.path());
    Mount mount(lower);
    const Picture before = take_picture(mount.path());
    const Path view = take_snapshot(mount.path(), "first");
    mount.kill_daemon();

    fs::rename(mount / "src", mount / "elsewhere");
    fs::remove(mount / "link");
    fs::permissions(mount / "private", fs::perms::all);
    make_durable(lower.path());
    std::this_thread::sleep_for(std::chrono::seconds(2));  // half of what other records may wait
    cut_power(lower, mount);
    REQUIRE(fs::exists(mount / "elsewhere"));
    CHECK_THAT(difference(before, take_picture(view)), Catch::Equals(""));
}

}  // namespace qufs::test
