// SPDX-License-Identifier: GPL-2.0-only
// A lower that is short of space.
#include <sys/quota.h>

#include "reclaim/support.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

void churn(const Mount& mount, size_t mebibytes, unsigned rounds) {
    for (unsigned round = 1; round <= rounds; ++round) {
        INFO("round " << round);
        REQUIRE(write_noise(mount / "file", mebibytes, round) == 0);
        fs::remove(mount / "file");
    }
}

}  // namespace

TEST_CASE("writing and deleting two fifths of the lower, again and again, never fails") {
    const Lower lower(LowerType::ext4, {.size_mib = 64});
    const Mount mount(lower, Placement::elsewhere, GENERATE("history=on", "history=off"));
    churn(mount, 25, 6);
}

TEST_CASE("200 MiB can be written and deleted twenty times on 512 MiB", "[long]") {
    const Lower lower(GENERATE(LowerType::ext4, LowerType::xfs));
    const Mount mount(lower, Placement::elsewhere, GENERATE("history=on", "history=off"));
    churn(mount, 200, 20);
}

TEST_CASE("rm, snapshot deletion and mounting work on a completely full lower") {
    const bool ext4 = GENERATE(true, false);
    const Lower lower(ext4 ? LowerType::ext4 : LowerType::xfs, {.size_mib = ext4 ? 128U : 320U});
    Mount mount(lower);
    REQUIRE(write_noise(mount / "held", 8, 1) == 0);
    mount.qufs({"snapshot", "create", ".", "holder"});
    fs::remove(mount / "held");
    REQUIRE(write_noise(mount / "victim", 8, 2) == 0);
    mount.unmount();

    fill(lower / "filler");
    mount.mount();
    CHECK(fs::file_size(mount / ".quFile.snap-holder/held") == 8 * kMiB);
    fill(lower / "filler");
    mount.qufs({"snapshot", "delete", ".", "holder"});
    fill(lower / "filler");
    fs::remove(mount / "victim");
    CHECK(write_noise(mount / "new", 4, 3) == 0);

    mount.qufs({"sync", "."});
    const Texts versions = version_texts(mount / "victim");
    const bool is_kept = !versions.empty() && versions.back().size() == 8 * kMiB;
    const Report status = status_of(mount);
    CHECK((is_kept || status.number("/history/lost_versions") > 0 ||
           status["/history/oldest_ns"] != "null"));
    mount.unmount();
    must_run({"qufs", "check", lower.path()});
}

TEST_CASE("if snapshots hold the space, a write fails and status says which to delete") {
    const Lower lower(LowerType::ext4, {.size_mib = 96});
    const Mount mount(lower);
    mount.qufs({"snapshot", "create", ".", "empty"});
    REQUIRE(write_noise(mount / "old", 28, 1) == 0);
    const Digest digest = read_digest(mount / "old");
    mount.qufs({"snapshot", "create", ".", "greedy"});
    fs::remove(mount / "old");
    mount.qufs({"sync", "."});

    CHECK(write_noise(mount / "new", 60, 2) == ENOSPC);
    CHECK_THAT(mount.try_qufs({"status", "."}).out, Contains("delete the snapshot \"greedy\""));
    drop_caches();
    CHECK(read_digest(mount / ".quFile.snap-greedy/old") == digest);

    mount.qufs({"snapshot", "delete", ".", "greedy"});
    CHECK(write_noise(mount / "new", 60, 2) == 0);
}

TEST_CASE("an overwrite that a snapshot has no room for fails, and the snapshot is whole") {
    const Lower lower(LowerType::ext4, {.size_mib = 64});
    REQUIRE(write_noise(lower / "file", 36, 1) == 0);
    const Digest digest = read_digest(lower / "file");
    Mount mount(lower);
    mount.qufs({"snapshot", "create", ".", "first"});
    CHECK(write_noise(mount / "file", 36, 2) == ENOSPC);
    CHECK(read_digest(mount / ".quFile.snap-first/file") == digest);
    mount.remount();
    CHECK(read_digest(mount / ".quFile.snap-first/file") == digest);
    mount.qufs({"snapshot", "delete", ".", "first"});
    CHECK(write_noise(mount / "file", 36, 2) == 0);
}

TEST_CASE("what history keeps is not on its owner's quota") {
    const Lower lower(LowerType::ext4,
                      {.mkfs_arguments = {"-O", "quota"}, .mount_options = "usrquota"});
    const Mount mount(lower);
    const Path file = open_directory_for_all(mount / "all") / "file";
    dqblk quota{};
    quota.dqb_bhardlimit = 6 * kMiB / 1024;
    quota.dqb_valid = QIF_BLIMITS;
    checked(::quotactl(QCMD(static_cast<unsigned>(Q_SETQUOTA), USRQUOTA), lower.device().c_str(),
                       static_cast<int>(guest_user.uid), reinterpret_cast<char*>(&quota)),
            "quotactl");
    for (unsigned round = 1; round <= 3; ++round) {
        CHECK(as_user(guest_user, [&] { return write_noise(file, 4, round); }) == 0);
        if (round == 2) {
            mount.qufs({"snapshot", "create", "."});
        }
        fs::remove(file);
    }
    CHECK(as_user(guest_user, [&] { return write_noise(file, 8, 4); }) == EDQUOT);
    CHECK(version_digests(file, Depth::ends).size() == 4);
}

TEST_CASE("after a drain, status accounts for what df shows") {
    const Lower lower(GENERATE(LowerType::ext4, LowerType::xfs));
    const uint64_t overhead = used_bytes(lower);
    const Mount mount(lower);
    for (const char* name : {"a", "b", "c"}) {
        REQUIRE(write_noise(mount / name, 8, static_cast<unsigned>(*name)) == 0);
        mount.qufs({"snapshot", "create", ".", name});
        REQUIRE(write_noise(mount / name, 4, static_cast<unsigned>(*name) + 10) == 0);
    }
    fs::remove(mount / "a");
    mount.qufs({"snapshot", "delete", ".", "b"});
    mount.qufs({"sync", "."});
    mount.qufs({"reclaim", "."});

    // Status finds the live bytes by subtraction, so the files themselves are the witness.
    const uint64_t used = used_bytes(lower);
    const Report status = status_of(mount);
    CHECK(status["/usage/pending_bytes"] == "0");
    CHECK(status.number("/usage/snapshot_bytes") >= 8 * kMiB);
    uint64_t accounted = overhead + 16 * kMiB;
    for (const std::string kind : {"history", "snapshot", "parity", "cache"}) {
        accounted += status.number("/usage/" + kind + "_bytes");
    }
    CHECK(static_cast<double>(accounted) == Approx(used).epsilon(0.01));
    CHECK(static_cast<double>(status.number("/usage/live_bytes")) ==
          Approx(overhead + 16 * kMiB).margin(0.01 * static_cast<double>(used)));
}

}  // namespace qufs::test
