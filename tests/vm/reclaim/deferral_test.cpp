// SPDX-License-Identifier: GPL-2.0-only
// Removed files that the module holds until the daemon releases them. A stopped daemon releases
// nothing, and its lease has some seconds to run.
#include "reclaim/support.hpp"
#include "support/stopped.hpp"

namespace qufs::test {
namespace {

constexpr uint64_t kFileMebibytes = 32;

}  // namespace

TEST_CASE("a removed file is freed later, whatever becomes of the daemon") {
    const Lower lower(GENERATE(LowerType::ext4, LowerType::xfs));
    Mount mount(lower, Placement::elsewhere, "history=off");
    const uint64_t empty = used_bytes(lower);
    const auto is_freed = [&] { return used_bytes(lower) < empty + kFileMebibytes * kMiB / 4; };
    const auto remove_one = [&] {
        REQUIRE(write_noise(mount / "file", kFileMebibytes, 1) == 0);
        REQUIRE_FALSE(is_freed());
        auto stopped = std::make_unique<Stopped>(mount.daemon_pid());
        fs::remove(mount / "file");
        CHECK_FALSE(fs::exists(lower / "file"));
        CHECK_FALSE(is_freed());
        return stopped;
    };

    remove_one();
    CHECK(eventually(is_freed));
    {
        INFO("hung");
        const auto stopped = remove_one();
        CHECK(eventually(is_freed));
    }
    mount.qufs({"reclaim", "."});
    {
        INFO("dead");
        const auto stopped = remove_one();
        mount.kill_daemon();
        CHECK(eventually(is_freed));
    }
    mount.start_daemon();
    remove_one();
    mount.unmount();
    CHECK(eventually(is_freed));
}

TEST_CASE("a removed file that is still open is not shrunk") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "history=off");
    for (const Path& place : {mount.path(), lower.path()}) {
        const Fd writer = open_file(mount / "file", O_WRONLY | O_CREAT);
        checked(::fallocate(writer.get(), 0, 0, 400 * kMiB), "fallocate");
        write_at(writer, 399 * kMiB, "the end");
        const Fd reader = open_file(place / "file", O_RDONLY);
        checked(::dup2(open_file("/dev/null", O_WRONLY).get(), writer.get()), "dup2");
        fs::remove(mount / "file");
        mount.qufs({"reclaim", "."});
        CHECK(read_at(reader, 399 * kMiB, 7) == "the end");
    }
}

TEST_CASE("with reclaim set to inline, unlink frees at once") {
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, "history=off");
    mount.qufs({"config", ".", "set", "reclaim", "inline"});
    mount.qufs({"reclaim", "."});
    const uint64_t empty = used_bytes(lower);
    REQUIRE(write_noise(mount / "file", kFileMebibytes, 1) == 0);
    const Stopped stopped(mount.daemon_pid());
    fs::remove(mount / "file");
    CHECK(used_bytes(lower) < empty + kMiB);
}

}  // namespace qufs::test
