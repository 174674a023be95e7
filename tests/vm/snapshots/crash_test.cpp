// SPDX-License-Identifier: GPL-2.0-only
// Power cuts at chosen moments, when the lower has a change and the spool may lack its record.
#include <thread>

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
