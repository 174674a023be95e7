// SPDX-License-Identifier: GPL-2.0-only
// Changes to sealed files, none of which may be taken for damage.
#include <sys/mman.h>

#include "integrity/support.hpp"
#include "support/stopped.hpp"

namespace qufs::test {
namespace {

// Keeps the size and the time of modification.
void edit_slyly(const Path& path, std::string& bytes, size_t offset) {
    const auto time = fs::last_write_time(path);
    bytes.replace(offset, 6, "edited");
    write_at(open_file(path, O_WRONLY), static_cast<off_t>(offset), "edited");
    fs::last_write_time(path, time);
}

uint64_t bytes_read_by(pid_t process) {
    const std::string text = read_file("/proc/" + std::to_string(process) + "/io");
    return std::stoull(text.substr(text.find(' ')));
}

}  // namespace

TEST_CASE("a real edit is never repaired, however it was made") {
    Lower lower(each_sealable_lower());
    std::string bytes = pattern(kLargeBytes);
    write_file(lower / "file", bytes);
    Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    const auto stays = [&](const char* edit) {
        INFO(edit);
        for (const bool is_resealed : {false, true}) {
            CHECK(digest_of(read_file(mount / "file")) == digest_of(bytes));
            if (!is_resealed) {
                mount.qufs({"sync", "."});
            }
        }
        CHECK(scrub(mount)["/files"] == "1");
        CHECK(is_on_disk(lower, "file", bytes));
    };

    mount.kill_daemon();
    edit_slyly(mount / "file", bytes, 10'000);
    mount.start_daemon();
    stays("while the daemon was dead");

    edit_slyly(lower / "file", bytes, 20'000);
    stays("in the lower");

    edit_slyly(mount / "file", bytes, 30'000);
    edit_slyly(lower / "file", bytes, 300'000);
    stays("in the lower, just after one through the mount");

    mount.unmount();
    edit_slyly(lower / "file", bytes, 40'000);
    mount.mount();
    stays("while unmounted");

    // The new bytes reach the disk, and the new times do not.
    ::sync();
    const auto time = fs::last_write_time(mount / "file");
    Fd disk;
    {
        const Fd file = open_file(mount / "file", O_WRONLY | O_DIRECT);
        const Mapping block(kPage);
        block.store(0, pattern(kPage, 9));
        write_at(file, 20 * kPage, {block.data(), kPage});
        bytes.replace(20 * kPage, kPage, block.text());
        disk = lower.copy_device();
    }
    mount.unmount();
    lower.restore(disk);
    REQUIRE(fs::last_write_time(lower / "file") == time);
    mount.mount();
    stays("just before a power cut");
    CHECK(faults_of(mount) == 0);
}

TEST_CASE("a small edit reseals only its own groups, and the rest stays repairable") {
    const Lower lower(one_sealable_lower());
    std::string bytes = pattern(16 * kMiB);
    write_file(lower / "file", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    mount.qufs({"sync", "."});
    rot(lower, "file", {34, 2000});  // the first is in the edit's group

    const uint64_t before = bytes_read_by(mount.daemon_pid());
    edit_slyly(mount / "file", bytes, kPage + 5);
    fs::rename(mount / "file", mount / "moved");
    mount.qufs({"sync", "."});
    CHECK(bytes_read_by(mount.daemon_pid()) - before < kMiB / 2);

    const std::string more = pattern(5 * kMiB, 2);
    write_at(open_file(mount / "moved", O_WRONLY | O_APPEND), 0, more);
    mount.qufs({"sync", "."});
    bytes += more;
    bytes.resize(10 * kMiB + 77);
    fs::resize_file(mount / "moved", bytes.size());
    mount.qufs({"sync", "."});
    CHECK(scrub(mount)["/repaired"] == "2");
    rot(lower, "moved", {1, 67, 2500, 10 * kMiB / kPage});
    CHECK(unreadable_blocks(mount / "moved", bytes).empty());
    CHECK(is_on_disk(lower, "moved", bytes));
}

TEST_CASE("readers and mappings of a sealed file see a writer's changes") {
    const Lower lower(one_sealable_lower());
    std::string bytes = pattern(16 * kPage);
    const Mount mount(lower, Placement::elsewhere, GENERATE("history=on", "history=off"));
    write_file(mount / "file", bytes);
    protect_all(mount);
    const Fd reader = open_file(mount / "file", O_RDONLY);
    const Mapping shared(reader, bytes.size(), PROT_READ, MAP_SHARED);
    const Mapping own(reader, bytes.size(), PROT_READ, MAP_PRIVATE);
    const auto all_see = [&](size_t offset, const std::string& change) {
        INFO(change);
        bytes.replace(offset, change.size(), change);
        CHECK(digest_of(read_at(reader, 0, 2 * bytes.size())) == digest_of(bytes));
        CHECK(digest_of(shared.text()) == digest_of(bytes.substr(0, 16 * kPage)));
        CHECK(digest_of(own.text()) == digest_of(bytes.substr(0, 16 * kPage)));
    };
    all_see(0, "");
    {
        const Fd writer = open_file(mount / "file", O_RDWR);
        write_at(writer, 100, "a write");
        all_see(100, "a write");
        const Mapping writable(writer, bytes.size(), PROT_READ | PROT_WRITE, MAP_SHARED);
        writable.store(kPage, "a store");
        all_see(kPage, "a store");
        write_at(writer, 16 * kPage, "an append");
        all_see(16 * kPage, "an append");
    }
    mount.qufs({"sync", "."});
    all_see(0, "");
    write_at(open_file(lower / "file", O_WRONLY), 200, "in the lower");
    all_see(200, "in the lower");
    CHECK(faults_of(mount) == 0);
}

TEST_CASE("direct writes and readers during scrubs raise no alarm", "[races]") {
    const Lower lower(one_sealable_lower());
    const Mount mount(lower, Placement::elsewhere, "history=off");
    write_file(mount / "file", pattern(8 * kMiB));
    protect_all(mount);
    mount.qufs({"config", ".", "set", "scrub-interval", "1s"});
    const Task reader = start_as(root_user, [&] {
        for (;;) {
            if (!try_read_all(mount / "file")) {
                write_file(lower / "failed", "a read");
            }
        }
    });
    for (int round = 0; round < 3; ++round) {
        mount.qufs({"scrub", ".", "--background"});
        must_run({"fio", "--name=direct", "--thread", "--filename=" + (mount / "file").native(),
                  "--rw=randwrite", "--bs=4k", "--direct=1", "--ioengine=libaio", "--iodepth=8",
                  "--number_ios=200", "--randseed=" + std::to_string(round)});
        mount.qufs({"sync", "."});
    }
    CHECK(scrub(mount)["/files"] == "1");
    CHECK(faults_of(mount) == 0);
    CHECK_FALSE(fs::exists(lower / "failed"));
}

TEST_CASE("a sync seals what came before it, and ends while other files keep changing") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    unsigned made = 0;
    const auto make_files = [&](unsigned count) {
        const Stopped stopped(mount.daemon_pid());
        for (const unsigned end = made + count; made < end; ++made) {
            write_file(mount / std::to_string(made), "busy");
        }
        ::sleep(1);
    };
    const std::string bytes = pattern(3 * kPage);
    write_file(mount / "file", bytes);
    make_files(1200);
    Task sync = start_as(root_user, [&] {
        mount.qufs({"sync", "."});
        write_file(lower / "synced", "");
    });
    // Files come faster than seals, and the later ones fall due before the first 1,200 are done.
    const auto seals = [&] { return list_names(lower / ".qufs/seals").size(); };
    while (!fs::exists(lower / "synced")) {
        const size_t before = seals();
        REQUIRE(before < 2400);
        REQUIRE(eventually([&] { return seals() >= before + 50 || fs::exists(lower / "synced"); }));
        make_files(250);
    }
    sync.join();
    rot(lower, "file", {1});
    CHECK(try_read_all(mount / "file") == bytes);
}

TEST_CASE("a seal comes by itself, and goes with its file or its rule") {
    const Lower lower;
    Mount mount(lower, Placement::elsewhere, "history=off");
    const auto seals = [&] { return list_names(lower / ".qufs/seals").size(); };
    fs::create_directories(mount / "kept");
    fs::create_directories(mount / "other/deep");
    mount.qufs({"rule", "add", "kept", "*.dat", "protect"});
    for (const char* name : {"kept/a.dat", "kept/b.dat", "kept/c.txt", "other/deep/d.dat"}) {
        write_file(mount / name, name);
    }
    CHECK(eventually([&] { return status_of(mount)["/integrity/seals"] == "2"; }));
    fs::rename(mount / "other/deep", mount / "kept/deep");
    fs::remove(mount / "kept/a.dat");
    mount.qufs({"sync", "."});
    CHECK(seals() == 2);
    CHECK(status_of(mount).number("/usage/parity_bytes") == 2 * kPage);

    mount.unmount();
    fs::remove(lower / "kept/b.dat");
    mount.mount();
    mount.qufs({"sync", "."});
    CHECK(seals() == 1);
    mount.qufs({"rule", "remove", "kept", "*.dat"});
    mount.qufs({"sync", "."});
    CHECK(seals() == 0);
}

}  // namespace qufs::test
