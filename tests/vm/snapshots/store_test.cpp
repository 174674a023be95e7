// SPDX-License-Identifier: GPL-2.0-only
// The commands that follow the store's back references.
#include <linux/fs.h>
#include <sys/ioctl.h>

#include "snapshots/support.hpp"

namespace qufs::test {
namespace {

// Each round changes part of each file, so a version's blocks lie in the batches of many rounds.
std::map<std::string, Picture> age(const Mount& mount) {
    constexpr unsigned kFiles = 6;
    constexpr size_t kFileBytes = kMiB;
    std::map<std::string, Picture> pictures;
    write_file(mount / "ballast", pattern(24 * kMiB, 99));
    take_snapshot(mount.path(), "doomed");
    fs::remove(mount / "ballast");
    for (unsigned round = 0; round < 4; ++round) {
        for (unsigned file = 0; file < kFiles; ++file) {
            const Fd open = open_file(mount / std::to_string(file), O_WRONLY | O_CREAT);
            write_at(open, round * kFileBytes / 5,
                     pattern(round == 0 ? kFileBytes : kFileBytes / 8, round * kFiles + file + 1));
        }
        const std::string name = std::to_string(round);
        pictures[name] = take_picture(take_snapshot(mount.path(), name));
    }
    mount.qufs({"snapshot", "delete", ".", "doomed"});
    mount.qufs({"forget", "ballast"});
    return pictures;
}

}  // namespace

TEST_CASE("who-owns names the versions and snapshots at a sector of the store") {
    const Lower lower;
    const Mount mount(lower);
    const std::string bytes = pattern(200'000, 7);
    write_file(mount / "a", bytes);
    write_file(mount / "twin", bytes);
    write_file(mount / "other", pattern(200'000, 8));
    take_snapshot(mount.path(), "both");
    for (const char* name : {"a", "twin", "other"}) {
        write_file(mount / name, "replaced");
    }
    mount.qufs({"sync", "."});

    const uint64_t offset = find_in(lower / ".qufs/store", bytes.substr(100'000, 32)).value();
    int block = static_cast<int>(offset / kPage);
    checked(::ioctl(open_file(lower / ".qufs/store", O_RDONLY).get(), FIBMAP, &block), "FIBMAP");
    const uint64_t sector = (block * kPage + offset % kPage) / 512;
    for (const Report& report :
         {ask({"who-owns", mount.path(), "--sector", std::to_string(sector)}),
          ask({"who-owns", mount.path(), "--store", "--sector", std::to_string(offset / 512)})}) {
        CHECK_THAT(each(report, "/store/0/versions", "path"),
                   Catch::UnorderedEquals(Texts{mount / "a", mount / "twin"}));
        CHECK(each(report, "/store/0/versions/0/snapshots", "") == Texts{"both"});
    }
}

TEST_CASE("who-owns prints every owner of a block that thousands of versions share") {
    constexpr size_t kVersions = 2100;  // more than the daemon gives at once
    const Lower lower;
    const Mount mount(lower);
    const std::string bytes = pattern(1000, 7);
    for (size_t count = 0; count < kVersions; ++count) {
        write_file(mount / std::to_string(count), bytes);
    }
    mount.qufs({"sync", "."});
    const uint64_t offset = find_in(lower / ".qufs/store", bytes.substr(500, 32)).value();
    Command command{"who-owns", mount.path(), "--store", "--sector", std::to_string(offset / 512)};
    const Report report = ask(command);
    CHECK(report["/store/0/versions/" + std::to_string(kVersions - 1) + "/current"] == "true");
    CHECK(report["/store/0/versions/" + std::to_string(kVersions)] == "absent");
    CHECK(std::ranges::count(mount.qufs(command), '\n') == 1 + kVersions);
}

TEST_CASE("versions and snapshots read the same after defrag and shrink, killed or not") {
    const Lower lower;
    Mount mount(lower);
    const std::map<std::string, Picture> pictures = age(mount);
    const std::vector<Digest> versions = version_digests(mount / "0");
    REQUIRE(versions.size() == 4);
    const auto check_all = [&] {
        drop_caches();
        for (const auto& [name, picture] : pictures) {
            CHECK_THAT(difference(picture, take_picture(snapshot_view(mount.path(), name))),
                       Catch::Equals(""));
        }
        CHECK(version_digests(mount / "0") == versions);
    };
    const uint64_t end_bytes = ask({"status", mount.path()}).number("/history/store/end_bytes");

    for (const char* command : {"defrag", "shrink"}) {
        const auto written = [&] { return fs::last_write_time(lower / ".qufs/store"); };
        const auto before = written();
        Process doomed({"qufs", "store", command, mount.path()});
        REQUIRE(eventually([&] { return written() != before; }));
        mount.kill_daemon();
        doomed.wait();
        mount.start_daemon();
        check_all();
        mount.qufs({"store", command, "."});
        check_all();
    }
    CHECK(ask({"status", mount.path()}).number("/history/store/end_bytes") < end_bytes);
    mount.unmount();
    must_run({"qufs", "check", lower.path()});
}

TEST_CASE("forget leaves a secret nowhere in history, and names its other copies") {
    const Lower lower;
    Mount mount(lower);
    // Random bytes are stored as they are, where a search can find them.
    const std::string secret = pattern(100'000, 5);
    const std::string marker = secret.substr(50'000, 32);
    const std::string small_marker = pattern(48, 6);
    write_file(mount / "kept", "kept");
    write_file(mount / "leak", small_marker);
    write_file(mount / "leak", secret);
    write_file(mount / "copy", secret);
    const Path view = take_snapshot(mount.path(), "leaked");
    CHECK(read_file(view / "leak") == secret);
    fs::remove(mount / "leak");
    fs::remove(mount / "copy");
    mount.qufs({"sync", "."});
    REQUIRE_FALSE(files_with(lower.path(), marker).empty());
    REQUIRE_FALSE(files_with(lower.path(), small_marker).empty());

    const Report report = ask({"forget", mount / "leak"});
    CHECK(each(report, "/snapshots", "") == Texts{"leaked"});
    CHECK(each(report, "/others", "") == Texts{mount / "copy"});
    CHECK(open_error(view / "leak", O_RDONLY) == ENOENT);
    CHECK(read_file(view / "copy") == secret);
    CHECK_THAT(files_with(lower.path(), small_marker), Catch::Equals(Texts{}));

    mount.qufs({"forget", "copy"});
    CHECK_THAT(files_with(lower.path(), marker), Catch::Equals(Texts{}));
    CHECK(list_names(view) == Texts{"kept"});
    mount.unmount();
    must_run({"qufs", "check", lower.path()});
}

}  // namespace qufs::test
