// SPDX-License-Identifier: GPL-2.0-only
// `qufs scrub`, the store's parity, and what the administrator is told.
#include <sys/mman.h>

#include "integrity/support.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

uint64_t block_with(const Path& store, const std::string& bytes) {
    return find_in(store, bytes).value() / kPage;
}

}  // namespace

TEST_CASE("a scrub reads the disk and not the cache, and mends files and their seals") {
    const Lower lower(each_sealable_lower());
    const std::string bytes = pattern(kLargeBytes);
    write_file(lower / "file", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    const Path seal = Path(".qufs/seals") / list_names(lower / ".qufs/seals").at(0);
    const std::string sealed = read_file(lower / seal);

    const Mapping cached(open_file(lower / "file", O_RDONLY), kLargeBytes, PROT_READ, MAP_SHARED);
    REQUIRE(digest_of(cached.text()) == digest_of(bytes));
    rot(lower, "file", {11, 1200});
    rot(lower, seal, {0, 1, 30});  // a header, a record of checksums, and parity
    const Report report = scrub(mount);
    CHECK(report.number("/repaired") == 3);
    CHECK(report.number("/bytes") == kLargeBytes);
    CHECK(is_on_disk(lower, "file", bytes));
    CHECK(is_on_disk(lower, seal, sealed));
    CHECK(report.number("/reread_bytes") == kLargeBytes);
    const Report again = scrub(mount);
    CHECK(again["/repaired"] == "0");
    CHECK(again["/reread_bytes"] == "0");
    CHECK(status_of(mount)["/integrity/scrub/state"] == "finished");
}

TEST_CASE("a scrub reads again the files that lie near a fault, and not those far from it") {
    const Lower lower;
    const std::vector<std::string> near{"before", "hurt", "after"};
    for (const std::string& name : near) {
        write_file(lower / name, pattern(kPage));
    }
    write_file(lower / "far", std::string(20 * kMiB, 'x'));
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    rot(lower, "hurt", {0});
    const uint64_t reread = scrub(mount).number("/reread_bytes");
    CHECK(reread >= near.size() * kPage);
    CHECK(reread < 10 * kMiB);
}

TEST_CASE("parity mends the store, and a scrub names the versions that it cannot") {
    const Lower lower;
    Mount mount(lower);
    const std::string bytes = pattern(kMiB, 3);
    write_file(mount / "file", bytes);
    mount.qufs({"snapshot", "create", ".", "first"});
    write_file(mount / "file", "replaced");
    protect_all(mount);
    const Path store = ".qufs/store";
    const Path old = mount / ".quFile.snap-first/file";
    const uint64_t block = block_with(lower / store, bytes.substr(200'000, 32));

    rot(lower, store, {block, block + 1});
    CHECK(unreadable_blocks(old, bytes).empty());
    rot(lower, store, {block + 2});
    CHECK(scrub(mount)["/repaired"] == "1");

    mount.unmount();
    rot(lower, store, {0, 256, block});  // a superblock and a region's head too
    mount.mount();
    CHECK(unreadable_blocks(old, bytes).empty());
    CHECK(status_of(mount)["/healthy"] == "true");

    mount.qufs({"sync", "."});
    rot(lower, store, {block, block + 33, block + 66});
    const Report report = scrub(mount, 1);
    CHECK(report["/damaged/0/path"] == (mount / "file").native());
    CHECK(report["/damaged/0/snapshots/0"] == "first");
    CHECK_FALSE(unreadable_blocks(old, bytes).empty());
    CHECK(read_file(mount / "file") == "replaced");
}

TEST_CASE("a scrub goes on after a pause and a new daemon, and alerts the administrator") {
    const Lower lower;
    const std::string bytes = pattern(kLargeBytes);
    for (const char* name : {"a", "b", "c", "d"}) {
        write_file(lower / name, bytes);
    }
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    write_file("/run/alert", "#!/bin/sh\ncat >/run/alert.part && mv /run/alert.part /run/alerted\n",
               0755);
    fs::remove("/run/alerted");
    mount.qufs({"config", ".", "set", "alert-program", "/run/alert"});

    mount.qufs({"scrub", ".", "--background"});
    const Report paused(mount.qufs({"scrub", ".", "--stop", "--json"}));
    mount.kill_daemon();
    mount.start_daemon();
    CHECK(status_of(mount)["/integrity/scrub/state"] == paused["/state"]);
    rot(lower, "d", {700});
    const Report report = scrub(mount);
    CHECK((report["/started_ns"] == paused["/started_ns"]) == (paused["/state"] == "stopped"));
    CHECK(is_on_disk(lower, "d", bytes));
    REQUIRE(eventually([] { return fs::exists("/run/alerted"); }));
    const Report alert(read_file("/run/alerted"));
    CHECK(alert["/faults/0/object"] == "/d");
    CHECK(alert["/faults/0/outcome"] == "repaired");

    rot(lower, "a", {5});
    mount.qufs({"config", ".", "set", "scrub-interval", "1s"});
    CHECK(eventually([&] { return is_on_disk(lower, "a", bytes); }));
}

TEST_CASE("the failure table and a rule's own response decide what is done") {
    const Lower lower;
    const std::string bytes = pattern(60'000);
    write_file(lower / "usual", bytes);
    write_file(lower / "evidence", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    mount.qufs({"rule", "add", ".", "evidence", "protect", "on-failure=checksum,propagate"});
    rot(lower, "usual", {3});
    rot(lower, "evidence", {3});
    CHECK(unreadable_blocks(mount / "usual", bytes).empty());
    CHECK(unreadable_blocks(mount / "evidence", bytes) == BlockList{3});

    mount.qufs({"config", ".", "set", "on-failure.file-data", "checksum,retry=1"});
    rot(lower, "usual", {4});
    CHECK(unreadable_blocks(mount / "usual", bytes) == BlockList{4});
}

TEST_CASE("protection refuses what it cannot do, and tells others no names") {
    const auto refusal = [](const Mount& mount, const Command& command,
                            const User& user = root_user) {
        const Outcome outcome = mount.try_qufs(command, user);
        CHECK(outcome.status != 0);
        return outcome.err;
    };
    {
        const Lower lower(LowerType::tmpfs);
        CHECK_THAT(refusal(Mount(lower), {"rule", "add", ".", "*", "protect"}),
                   Contains("ext4 or XFS"));
    }
    const Lower lower;
    write_file(lower / "private name", pattern(60'000), 0600);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    for (const char* setting :
         {"parity=0", "parity=9", "strength=2", "on-failure=guess", "on-failure=stop"}) {
        refusal(mount, {"rule", "add", ".", "*", "protect", setting});
    }
    CHECK_THAT(refusal(mount, {"config", ".", "set", "on-failure.inode", "stop"}),
               Contains("region-head"));
    CHECK_THAT(refusal(mount, {"config", ".", "set", "on-failure.onode", "repair"}),
               Contains("redundancy"));
    CHECK_THAT(refusal(mount, {"config", ".", "set", "alert-program", "mail"}),
               Contains("absolute"));
    CHECK_THAT(refusal(mount, {"scrub", "."}, guest_user), Contains("CAP_SYS_ADMIN"));

    protect_all(mount);
    rot(lower, "private name", {1, 2, 3});
    scrub(mount, 1);
    const std::string seen = mount.try_qufs({"status", ".", "--json"}, guest_user).out;
    CHECK_THAT(seen, Contains("not repaired") && !Contains("private"));
}

}  // namespace qufs::test
