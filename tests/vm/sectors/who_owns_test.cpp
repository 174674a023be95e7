// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <catch2/catch.hpp>
#include <map>
#include <random>
#include <set>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "sectors/support.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;

using Inodes = std::map<uint64_t, std::set<uint64_t>>;  // that own each sector

struct Claim {
    uint64_t first = 0;
    uint64_t last = 0;
    uint64_t inode = 0;
    uint64_t offset = 0;
    std::string path{};
};

uint64_t number(std::string_view text) {
    return std::stoull(std::string(text));
}

uint64_t inode_of(const Path& path) {
    return stat_at(AT_FDCWD, path).value().st_ino;
}

uint64_t sectors_of(const Lower& lower) {
    return number(read_file("/sys/class/block" / lower.device().filename() / "size"));
}

// Files grow by turns, so that they are in many pieces; some have holes, and some several names.
void populate(const Path& top) {
    for (int round = 0; round < 3; ++round) {
        for (int file = 0; file < 24; ++file) {
            const Path path = top / fmt::format("d{}/e{}/f{}", file % 3, file % 2, file);
            fs::create_directories(path.parent_path());
            write_labelled(path, "old", 1 + file % 7 * 3, round * 40 * 4096);
        }
    }
    fs::create_directory(top / "crowd");
    for (int link = 0; link < 40; ++link) {
        fs::create_symlink("nowhere",
                           top / "crowd" / (std::string(200, 'n') + std::to_string(link)));
    }
    write_labelled(top / "large", "old", 20);
    const Fd large = open_at(AT_FDCWD, top / "large", O_WRONLY);
    checked(::fallocate(large.get(), 0, 0, 20 << 20), "fallocate");
    fs::create_hard_link(top / "d0/e0/f6", top / "link");
}

void churn(const Path& top, const std::string& round) {
    fs::rename(top / "d1", top / ("d1" + round));
    fs::rename(top / "d2/e0", top / "d1");
    fs::rename(top / "d0/e0", top / "d2/e0");
    const std::vector<std::string> names = list_names(top / "d1");
    fs::remove(top / "d1" / names[0]);
    fs::rename(top / "d1" / names[1], top / "d1" / names[2]);
    fs::resize_file(top / "d1" / names[3], 5000);
    fs::remove_all(top / "d0");
    fs::create_directories(top / "d0/e0");
    for (int file = 0; file < 6; ++file) {
        write_labelled(top / "d0/e0" / fmt::format("new\n\xff{}", file), round, 9);
    }
}

// ext4 also counts as a file's the blocks that list its extents or attributes, and its own inodes.
Inodes ask_debugfs(const Lower& lower, const std::set<uint64_t>& sectors) {
    std::string script;
    size_t count = 0;
    for (const uint64_t sector : sectors) {
        script += fmt::format("{} {}", count++ % 200 == 0 ? "\nicheck" : "", sector / 8);
    }
    const std::string answer =
        must_run({"debugfs", "-f", "-", lower.device()}, {.input = script + '\n'});
    std::map<uint64_t, uint64_t> by_block;
    for (const std::string_view line : split(answer, "\n")) {
        const auto words = split(line, "\t");
        if (words.size() == 2 && parse_number<uint64_t>(words[0]) && words[1][0] != '<') {
            by_block[number(words[0])] = number(words[1]);
        }
    }
    script.clear();
    for (const auto& [block, inode] : by_block) {
        if (const std::string line = fmt::format("stat <{}>\n", inode);
            script.find(line) == std::string::npos) {
            script += line;
        }
    }
    const std::string stats = must_run({"debugfs", "-f", "-", lower.device()}, {.input = script});
    Inodes owners;
    for (const uint64_t sector : sectors) {
        const auto found = by_block.find(sector / 8);
        const bool lists_extents =
            stats.find(fmt::format("(ETB0):{},", sector / 8)) != std::string::npos;
        if (found != by_block.end() && (found->second == 2 || found->second > 10) &&
            !lists_extents) {
            owners[sector] = {found->second};
        }
    }
    return owners;
}

// Lines of "EXT,MAJOR,MINOR,PSTART,PEND,OWNER,OSTART,OEND,LENGTH", with owners such as
// inode_133_data.
Inodes ask_fsmap(const Lower& lower, const std::set<uint64_t>& sectors) {
    const std::string answer = must_run({"xfs_io", "-c", "fsmap -m", lower.path()});
    Inodes owners;
    for (const std::string_view line : split(answer, "\n")) {
        const auto words = split(line, ",");
        if (words.size() == 9 && words[5].starts_with("inode_") && words[5].ends_with("_data")) {
            for (auto sector = sectors.lower_bound(number(words[3]));
                 sector != sectors.end() && *sector <= number(words[4]); ++sector) {
                owners[*sector].insert(number(words[5].substr(6)));
            }
        }
    }
    return owners;
}

std::vector<Claim> claims_in(const Report& report, const std::string& list) {
    std::vector<Claim> claims;
    for (std::string at = list + "/0/"; report[at + "first"] != "absent";
         at = fmt::format("{}/{}/", list, claims.size())) {
        Claim& claim =
            claims.emplace_back(Claim{report.number(at + "first"), report.number(at + "last")});
        if (report[at + "inode"] != "absent") {
            claim.inode = report.number(at + "inode");
            claim.offset = report.number(at + "offset");
            claim.path = report[at + "path"];
        }
    }
    return claims;
}

// A third of the sectors are anywhere, a third in any file that the lower knows, and a third at an
// edge of an answer. qufs's own files change meanwhile, so they are left out.
void compare_with_tools(const Lower& lower, Mount& mount) {
    mount.qufs({"sync"});
    const uint64_t total = sectors_of(lower);
    const Report report(
        mount.qufs({"who-owns", ".", "--json", "--sector", fmt::format("0-{}", total - 1)}));
    const std::vector<Claim> claims = claims_in(report, "/owners");
    CHECK(report["/unreadable"] == "0");
    CHECK(report["/complete"] == "true");
    CHECK(std::ranges::count(claims, (mount / "crowd").native(), &Claim::path) > 0);
    std::vector<Claim> all = claims_in(report, "/unowned");
    all.insert(all.end(), claims.begin(), claims.end());
    std::ranges::sort(all, {}, &Claim::first);
    uint64_t covered = 0;
    for (const Claim& claim : all) {
        REQUIRE(claim.first <= covered);
        covered = std::max(covered, claim.last + 1);
    }
    REQUIRE(covered == total);

    std::set<uint64_t> users_inodes{inode_of(lower.path())};
    std::vector<Path> files;
    for (const auto& entry : fs::recursive_directory_iterator(mount.path())) {
        files.push_back(lower / entry.path().lexically_relative(mount.path()));
        users_inodes.insert(inode_of(files.back()));
    }
    std::erase_if(files, [](const Path& path) { return !fs::is_regular_file(path); });
    std::mt19937_64 random(total);
    std::set<uint64_t> sectors;
    while (sectors.size() < 1000) {
        const Claim& edge = claims[random() % claims.size()];
        sectors.insert(random() % total);
        sectors.insert((random() % 2 == 0 ? edge.first : edge.last) - 1 + random() % 3);
        sectors.insert(sector_of(files[random() % files.size()]) + random() % 100);
    }

    mount.unmount();
    checked(::syncfs(open_at(AT_FDCWD, lower.path(), O_RDONLY).get()), "syncfs");
    Inodes wanted =
        lower.type() == LowerType::ext4 ? ask_debugfs(lower, sectors) : ask_fsmap(lower, sectors);
    const Fd device = open_at(AT_FDCWD, lower.device(), O_RDONLY);
    checked(::ioctl(device.get(), BLKFLSBUF, 0), "drop the device's cache");
    mount.mount();

    size_t owned = 0;
    for (const uint64_t sector : sectors) {
        INFO("sector " << sector);
        std::set<uint64_t> found;
        for (const Claim& claim : claims) {
            if (claim.first > sector || sector > claim.last || claim.path.starts_with(".qufs")) {
                continue;
            }
            found.insert(claim.inode);
            if (claim.path == "absent") {
                continue;  // it is not UTF-8
            }
            REQUIRE(inode_of(claim.path) == claim.inode);
            const uint64_t offset = claim.offset + (sector - claim.first) * 512;
            std::string in_file(512, '\0');
            if (fs::is_regular_file(claim.path) &&
                read_at(open_at(AT_FDCWD, claim.path, O_RDONLY).get(), offset, in_file, "") ==
                    512 &&
                in_file[0] != '\0') {
                std::string on_disk(512, '\0');
                REQUIRE(read_at(device.get(), sector * 512, on_disk, "") == 512);
                REQUIRE(on_disk == in_file);
            }
        }
        std::erase_if(wanted[sector],
                      [&](uint64_t inode) { return !users_inodes.contains(inode); });
        REQUIRE(found == wanted[sector]);
        owned += found.size();
    }
    CHECK(owned > 300);
}

// Only with its reverse map does XFS say what its sectors are used for. Blocks that it sets aside
// past the end of a file would go again by a timer.
Lower formatted(LowerType type) {
    const LowerOptions xfs{.mkfs_arguments = {"-m", "rmapbt=1"}, .mount_options = "allocsize=4k"};
    return Lower(type, type == LowerType::xfs ? xfs : LowerOptions());
}

bool has_scanned(const Mount& mount, uint64_t sector) {
    return eventually([&] { return who_owns(mount, sector, {"--no-wait"})["/complete"] == "true"; },
                      std::chrono::seconds(300));
}

}  // namespace

TEST_CASE("who-owns agrees with debugfs and xfs_io, after renames and deletes and a remount") {
    const LowerType type = GENERATE(LowerType::ext4, LowerType::xfs);
    CAPTURE(type);
    const Lower lower = formatted(type);
    populate(lower.path());
    Mount mount(lower);
    CHECK(who_owns(mount, sector_of(lower / "large"))["/owners/0/path"] == mount / "large");
    churn(mount.path(), "a");
    compare_with_tools(lower, mount);

    mount.unmount();
    churn(lower.path(), "b");
    mount.mount();
    compare_with_tools(lower, mount);
}

TEST_CASE("who-owns tells what is not indexed yet from what is no file's") {
    const Lower lower = formatted(GENERATE(LowerType::ext4, LowerType::xfs));
    fs::create_directory(lower / "part");
    write_labelled(lower / "part/old", "old", 4);
    write_labelled(lower / "elsewhere", "elsewhere", 4);
    const auto accessed = [&] {
        return std::pair(stat_at(AT_FDCWD, lower / "part")->st_atime,
                         stat_at(AT_FDCWD, lower / "part/old")->st_atime);
    };
    Mount mount(lower / "part", scratch_directory(), "history=off");
    must_run({"touch", "-a", "-d", "@1000", lower / "part", lower / "part/old"});
    CHECK_FALSE(fs::exists(lower / "part/.qufs/sectors"));

    const uint64_t sector = sector_of(lower / "part/old", 9000);
    REQUIRE(has_scanned(mount, sector));
    CHECK(who_owns(mount, sector_of(lower / "elsewhere"))["/unowned/0/reason"] == "no-file");
    CHECK(accessed() == std::pair(time_t{1000}, time_t{1000}));
    mount.remount();
    CHECK(who_owns(mount, sector, {"--no-wait"})["/owners/0/offset"] == "8704");

    write_labelled(mount / "new", "new", 4);
    const Report early = who_owns(mount, sector_of(lower / "part/new"), {"--no-wait"});
    CHECK(early["/unowned/0/reason"] == "not-indexed");
    CHECK(early["/complete"] == "false");
    CHECK(who_owns(mount, sector_of(lower / "part/new"))["/owners/0/path"] == mount / "new");

    CHECK(who_owns(mount, 0)["/unowned/0/reason"] == "metadata");
    CHECK(who_owns(mount, sectors_of(lower) - 20'000)["/unowned/0/reason"] == "free");

    // The index still has it.
    fs::resize_file(lower / "part/old", 0);
    CHECK(who_owns(mount, sector, {"--no-wait"})["/owners"] == "null");
}

TEST_CASE("who-owns follows changes through the mount without a scan") {
    const Lower lower;
    const Mount mount(lower);
    fs::create_directory(mount / "before");
    write_labelled(mount / "before/moved", "moved", 2);
    const uint64_t moved = sector_of(lower / "before/moved");
    CHECK(who_owns(mount, moved)["/owners/0/path"] == mount / "before/moved");

    write_labelled(lower / "unseen", "unseen", 2);
    fs::rename(mount / "before", mount / "after");
    write_labelled(mount / "after/new", "new", 2);
    fs::create_hard_link(mount / "after/new", mount / "twin");
    const Report linked = who_owns(mount, sector_of(lower / "twin"));
    CHECK(linked["/owners/0/path"] == mount / "after/new");
    CHECK(linked["/owners/1/path"] == mount / "twin");
    CHECK(who_owns(mount, moved)["/owners/0/path"] == mount / "after/moved");
    CHECK(who_owns(mount, sector_of(lower / "unseen"), {"--no-wait"})["/owners"] == "null");
    CHECK_THAT(
        mount.qufs({"who-owns", "--sector", std::to_string(sector_of(lower / ".qufs/store"))}),
        Catch::Contains(".qufs/store (qufs's own)"));
}

TEST_CASE("who-owns names every file that shares a sector") {
    constexpr size_t copies = 600;  // more than one reply holds
    const Lower lower(LowerType::xfs);
    const Mount mount(lower, Placement::elsewhere, "history=off");
    write_labelled(lower / "original", "original", 2);
    const uint64_t sector = sector_of(lower / "original");
    CHECK(claims_in(who_owns(mount, sector), "/owners").size() == 1);

    const Fd original = open_at(AT_FDCWD, lower / "original", O_RDONLY);
    for (size_t copy = 0; copy < copies; ++copy) {
        const Fd file = open_at(AT_FDCWD, lower / std::to_string(copy), O_WRONLY | O_CREAT, 0644);
        checked(::ioctl(file.get(), FICLONE, original.get()), "reflink");
    }
    const std::vector<Claim> claims = claims_in(who_owns(mount, sector), "/owners");
    std::set<std::string> paths;
    for (const Claim& claim : claims) {
        paths.insert(claim.path);
    }
    CHECK(claims.size() == copies + 1);
    CHECK(paths.size() == copies + 1);
}

TEST_CASE("who-owns counts from the start of the disk, or of the partition if asked") {
    const PartitionedDisk disk;
    const Lower& lower = disk.lower();
    const Mount mount(lower);
    write_labelled(mount / "file", "needle", 3);
    const uint64_t sector = sector_of(lower / "file", 8192);
    std::string bytes(11, '\0');
    REQUIRE(read_at(open_at(AT_FDCWD, disk.disk(), O_RDONLY).get(),
                    (PartitionedDisk::start + sector) * 512, bytes, "") == 11);
    REQUIRE(bytes == "needle 8192");

    for (const Report& report :
         {who_owns(mount, PartitionedDisk::start + sector),
          who_owns(mount, PartitionedDisk::start + sector, {"--device", disk.disk().filename()}),
          who_owns(mount, sector, {"--device", lower.device()})}) {
        CHECK(report["/owners/0/path"] == mount / "file");
        CHECK(report["/owners/0/offset"] == "8192");
    }
    const Report edge(mount.qufs({"who-owns", "--json", "--sector", "10000-10240"}));
    CHECK(edge["/unowned/0/reason"] == "outside");
    CHECK(edge["/unowned/0/last"] == "10239");
    CHECK(edge["/unowned/1/reason"] == "metadata");
    CHECK(who_owns(mount, PartitionedDisk::start + PartitionedDisk::sectors)["/unowned/0/reason"] ==
          "outside");
    CHECK_THAT(mount.try_qufs({"who-owns", "--sector", "1", "--device", "sdz"}).err,
               Catch::Contains("the lower is on " + lower.device().filename().native()));
}

TEST_CASE("who-owns answers though its index is damaged or cannot be written") {
    const Lower lower(LowerType::ext4, {.size_mib = 32});
    write_labelled(lower / "file", "file", 3);
    const uint64_t sector = sector_of(lower / "file");
    Mount mount(lower, Placement::elsewhere, "history=off");
    CHECK(who_owns(mount, sector)["/owners/0/path"] == mount / "file");
    mount.unmount();

    const Path folder = lower / ".qufs/sectors";
    const std::string fault = GENERATE(as<std::string>(), "runs", "database", "full", "read-only");
    CAPTURE(fault);
    if (fault == "runs") {
        write_labelled(folder / "index", "rot", fs::file_size(folder / "index") / 4096 - 2, 8192);
    } else if (fault == "database") {
        fs::remove(folder / "files.db-wal");
        write_labelled(folder / "files.db", "rot", 1);
    } else if (fault == "full") {
        for (const std::string& name : list_names(folder)) {
            fs::remove(folder / name);
        }
        const Fd filler = open_at(AT_FDCWD, lower / "filler", O_WRONLY | O_CREAT, 0600);
        REQUIRE(error_of(::fallocate(filler.get(), 0, 0, 64 << 20)) == ENOSPC);
    } else {
        checked(::mount(nullptr, lower.path().c_str(), nullptr, MS_REMOUNT | MS_RDONLY, nullptr),
                "remount");
    }
    mount.mount();
    CHECK(who_owns(mount, sector)["/owners/0/path"] == mount / "file");
    CHECK_THAT(mount.daemon_log(),
               Catch::Contains(fault == "runs" || fault == "database" ? "is being made again"
                                                                      : "is temporary"));
}

TEST_CASE("a scan that is killed goes on in the next daemon") {
    const Lower lower;
    for (int directory = 0; directory < 300; ++directory) {
        fs::create_directories(lower / fmt::format("{}/inner", directory));
    }
    write_labelled(lower / "299/inner/file", "file", 1);
    const uint64_t sector = sector_of(lower / "299/inner/file");
    const Mount mount(lower);
    CHECK(who_owns(mount, sector, {"--no-wait"})["/unowned/0/reason"] != "no-file");
    REQUIRE(eventually([&] { return fs::file_size(lower / ".qufs/sectors/index") > 0; }));
    mount.kill_daemon();
    mount.start_daemon();
    CHECK(who_owns(mount, sector)["/owners/0/path"] == mount / "299/inner/file");
    CHECK_THAT(mount.daemon_log(), !Catch::Contains("index of sectors"));
}

TEST_CASE("who-owns refuses what it cannot or may not answer") {
    const Lower lower;
    const Mount mount(lower);
    for (const char* typed : {"", "x", "9-3", "0x10", "1-2-3", "5-", "99999999999999999999"}) {
        CAPTURE(typed);
        CHECK(mount.try_qufs({"who-owns", ".", "--sector", typed}).status == 2);
    }
    CHECK(mount.try_qufs({"who-owns", "."}).status == 2);
    CHECK_THAT(mount.try_qufs({"who-owns", "--sector", "18446744073709551615"}).err,
               Catch::Contains("ends at sector 1048575"));
    CHECK_THAT(mount.try_qufs({"who-owns", "--sector", "1"}, guest_user).err,
               Catch::Contains("CAP_SYS_ADMIN"));
    CHECK_THAT(mount.try_qufs({"who-owns", ".quFile.redacted", "--sector", "1"}).err,
               Catch::Contains("inside a view"));
    CHECK_FALSE(fs::exists(lower / ".qufs/sectors"));

    const Lower other(LowerType::tmpfs);
    CHECK_THAT(Mount(other).try_qufs({"who-owns", "--sector", "1"}).err,
               Catch::Contains("only on ext4 and XFS"));
}

}  // namespace qufs::test
