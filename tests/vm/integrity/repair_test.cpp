// SPDX-License-Identifier: GPL-2.0-only
// Damage beneath the file system, as readers meet it.
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include <csignal>
#include <numeric>

#include "integrity/support.hpp"
#include "support/debug_kernel.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

constexpr uint64_t kLastBlock = kLargeBytes / kPage;

std::string read_mapped(const Path& path, int flags = MAP_SHARED) {
    return Mapping(open_file(path, O_RDONLY), fs::file_size(path), PROT_READ, flags).text();
}

std::string read_directly(const Path& path) {
    const size_t room = (fs::file_size(path) / kPage + 1) * kPage;
    const Mapping buffer(room);
    return {buffer.data(),
            static_cast<size_t>(checked(
                ::read(open_file(path, O_RDONLY | O_DIRECT).get(), buffer.data(), room), "read"))};
}

std::string read_by_copy(const Path& path, const Path& copy, bool splices) {
    {
        const Fd from = open_file(path, O_RDONLY);
        const Fd to = open_file(copy, O_WRONLY | O_CREAT | O_TRUNC);
        while (checked(splices ? ::sendfile(to.get(), from.get(), nullptr, kMiB)
                               : ::copy_file_range(from.get(), nullptr, to.get(), nullptr, kMiB, 0),
                       "copy") > 0) {
        }
    }
    std::string bytes = read_file(copy);
    fs::remove(copy);
    return bytes;
}

auto times_of(const Path& path) {
    const struct statx status = status_of(path);
    return std::tuple(status.stx_mtime.tv_sec, status.stx_mtime.tv_nsec, status.stx_ctime.tv_sec,
                      status.stx_ctime.tv_nsec);
}

}  // namespace

TEST_CASE("rot is repaired in place by whichever way a file is read") {
    const Lower lower(each_sealable_lower());
    const std::string bytes = pattern(kLargeBytes);
    write_file(lower / "file", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    const Path file = mount / "file";
    protect_all(mount);
    const auto times = times_of(file);
    const std::map<std::string, std::function<std::string()>> ways{
        {"cat",
         [&] {
             return must_run({"cat", file});
         }},
        {"a shared mapping", [&] { return read_mapped(file); }},
        {"a private mapping", [&] { return read_mapped(file, MAP_PRIVATE); }},
        {"O_DIRECT", [&] { return read_directly(file); }},
        {"sendfile", [&] { return read_by_copy(file, mount / "copy", true); }},
        {"copy_file_range", [&] { return read_by_copy(file, mount / "copy", false); }}};
    for (const auto& [way, read] : ways) {
        INFO(way);
        rot(lower, "file", {7, 40, kLastBlock});
        REQUIRE_FALSE(is_on_disk(lower, "file", bytes));
        CHECK(digest_of(read()) == digest_of(bytes));
        CHECK(is_on_disk(lower, "file", bytes));
    }
    CHECK(times_of(file) == times);
    const Report status = status_of(mount);
    CHECK(status.number("/integrity/counts/repaired") == 3 * ways.size());
    CHECK(status["/healthy"] == "true");
}

TEST_CASE("a rotten program is repaired as it starts, and keeps its privileges") {
    const Lower lower(one_sealable_lower());
    const std::string bytes = read_file("/bin/echo");
    write_file(lower / "echo", bytes);
    checked(::chmod((lower / "echo").c_str(), 04755), "chmod");
    const std::array<uint32_t, 5> capability{0x02000001, 1 << 13, 0, 0, 0};
    checked(::setxattr((lower / "echo").c_str(), "security.capability", capability.data(),
                       sizeof capability, 0),
            "setxattr");
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    rot(lower, "echo", {0, 3});
    CHECK(must_run({mount / "echo", "sound"}) == "sound\n");
    CHECK(is_on_disk(lower, "echo", bytes));
    CHECK((status_of(lower / "echo").stx_mode & S_ISUID) != 0);
    CHECK(::getxattr((lower / "echo").c_str(), "security.capability", nullptr, 0) > 0);
}

TEST_CASE("a block that the disk refuses is rebuilt and written elsewhere") {
    if (is_debug_kernel()) {
        QUFS_SKIP("the debug kernel has no device-mapper");
    }
    FailingDevice device;
    const Lower lower(each_sealable_lower(), FailingDevice::path(), true);
    const std::string bytes = pattern(kLargeBytes);
    write_file(lower / "file", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    const Path file = mount / "file";
    protect_all(mount);
    const auto times = times_of(file);
    const auto survives = [&](uint64_t block, const std::function<void()>& visit) {
        INFO("block " << block);
        const uint64_t address = address_of(lower / "file", block);
        device.fail(address);
        REQUIRE_FALSE(is_on_disk(lower, "file", bytes));
        visit();
        CHECK(address_of(lower / "file", block) != address);
        CHECK(is_on_disk(lower, "file", bytes));
    };
    survives(100, [&] { CHECK(digest_of(must_run({"cat", file})) == digest_of(bytes)); });
    survives(500, [&] { CHECK(digest_of(read_mapped(file)) == digest_of(bytes)); });
    survives(kLastBlock, [&] { CHECK(scrub(mount)["/repaired"] == "1"); });
    CHECK(times_of(file) == times);
    CHECK(status_of(mount)["/integrity/counts/remapped"] == "3");
    CHECK(list_names(lower / ".qufs/bad-blocks").size() == 3);
    device.heal();  // xfs_repair reads more than the metadata
}

TEST_CASE("a large file survives a run of 256 KiB, and a small one any two blocks") {
    const Lower lower;
    const std::map<std::string, std::string> files{{"large", pattern(kLargeBytes, 1)},
                                                   {"small", pattern(30'000, 2)},
                                                   {"tiny", pattern(10, 3)}};
    const Mount mount(lower, Placement::elsewhere, "history=off");
    for (const auto& [name, bytes] : files) {
        write_file(mount / name, bytes);
    }
    protect_all(mount);
    BlockList run(65);
    for (const uint64_t first : BlockList{3, 1000, kLastBlock - 64}) {
        std::iota(run.begin(), run.end(), first);
        rot(lower, "large", run);
        CHECK(unreadable_blocks(mount / "large", files.at("large")).empty());
    }
    rot(lower, "small", {1, 7});
    rot(lower, "tiny", {0});
    for (const auto& [name, bytes] : files) {
        CHECK(digest_of(read_file(mount / name)) == digest_of(bytes));
        CHECK(is_on_disk(lower, name, bytes));
    }
}

TEST_CASE("damage beyond the parity fails only those blocks, is named, and overwrites nothing") {
    const Lower lower(each_sealable_lower());
    const std::string bytes = pattern(kLargeBytes);
    write_file(lower / "file", bytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    protect_all(mount);
    const BlockList blocks{5, 38, 71};
    rot(lower, "file", blocks);
    const std::string rotten = read_file(lower / "file");

    CHECK(unreadable_blocks(mount / "file", bytes) == blocks);
    CHECK(run({"cp", mount / "file", mount / "copy"}).status != 0);
    const pid_t child = ::fork();
    if (child == 0) {
        ::signal(SIGBUS, SIG_DFL);
        ::_exit(read_mapped(mount / "file").empty() ? 1 : 0);
    }
    int ending = 0;
    ::waitpid(child, &ending, 0);
    CHECK((WIFSIGNALED(ending) && WTERMSIG(ending) == SIGBUS));
    CHECK_THAT(mount.daemon_log(), Contains("at byte 20480 of \"/file\""));
    CHECK_THAT(status_of(mount)["/problems/0/message"], Contains("/file"));
    const Report report = scrub(mount, 1);
    CHECK(report["/damaged/0/path"] == (mount / "file").native());
    CHECK(report["/bad_blocks"] == "3");
    CHECK(is_on_disk(lower, "file", rotten));

    // Neither a new mode nor an edit elsewhere makes the damage pass for the file's bytes.
    fs::permissions(mount / "file", fs::perms::owner_all);
    write_at(open_file(mount / "file", O_WRONLY), 104 * kPage, bytes.substr(104 * kPage, 10));
    mount.qufs({"sync", "."});
    CHECK(unreadable_blocks(mount / "file", bytes) == blocks);

    write_file(mount / "file", bytes);
    mount.qufs({"sync", "."});
    scrub(mount);
    CHECK(status_of(mount)["/healthy"] == "true");
}

TEST_CASE("more parity, or a copy in history, repairs what the usual parity cannot") {
    const bool has_history = GENERATE(true, false);
    const Lower lower;
    const Mount mount(lower, Placement::elsewhere, has_history ? "history=on" : "history=off");
    const std::string bytes = pattern(60'000);
    write_file(mount / "file", bytes);
    protect_all(mount, {has_history ? "parity=2" : "parity=4"});
    rot(lower, "file", {1, 2, 3, 14});
    CHECK(unreadable_blocks(mount / "file", bytes).empty());
    CHECK(is_on_disk(lower, "file", bytes));
}

TEST_CASE("with the daemon dead, damaged blocks fail and the others read") {
    const Lower lower(one_sealable_lower());
    const std::string bytes = pattern(kMiB);
    write_file(lower / "file", bytes);
    const Mount mount(lower);
    protect_all(mount);
    mount.kill_daemon();
    rot(lower, "file", {9, 200});
    CHECK(unreadable_blocks(mount / "file", bytes) == BlockList{9, 200});
    mount.start_daemon();
    CHECK(unreadable_blocks(mount / "file", bytes).empty());
}

TEST_CASE("a sealed file is cached once, and read again with no upcall") {
    const Lower lower(one_sealable_lower());
    const std::string bytes = pattern(kLargeBytes);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    write_file(mount / "file", bytes);
    protect_all(mount);
    const uint64_t upcalls = mount.upcalls();
    for (const bool is_cold : {false, true, false}) {
        if (is_cold) {
            drop_caches();
        }
        CHECK(digest_of(read_file(mount / "file")) == digest_of(bytes));
        const Mapping below(open_file(lower / "file", O_RDONLY), kLargeBytes, PROT_READ,
                            MAP_SHARED);
        CHECK(below.resident_pages() < kLargeBytes / kPage / 4);
    }
    CHECK(mount.upcalls() == upcalls);
}

TEST_CASE("a snapshot of an unchanged file is verified too") {
    const Lower lower;
    const std::string bytes = pattern(60'000);
    write_file(lower / "file", bytes);
    const Mount mount(lower);
    protect_all(mount);
    mount.qufs({"snapshot", "create", ".", "first"});
    rot(lower, "file", {4});
    CHECK(unreadable_blocks(mount / ".quFile.snap-first/file", bytes).empty());

    rot(lower, "file", {1, 2, 3});
    CHECK_FALSE(try_read_all(mount / ".quFile.snap-first/file"));
    CHECK(scrub(mount, 1)["/damaged/1/snapshots/0"] == "first");
}

}  // namespace qufs::test
