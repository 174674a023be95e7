// SPDX-License-Identifier: GPL-2.0-only
// Load generators, with their own verification turned on.
#include <fmt/core.h>

#include <sstream>

#include "support/guest.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;

struct FioJob {
    const char* engine;
    int direct;
};

// Writes and verifies through the mount with each engine, then verifies again in the lower.
void check_fio(LowerType type, const std::string& size) {
    const Lower lower(type);
    const Mount mount(lower);
    Command command{"fio",           "--size=" + size,  "--bs=4k",          "--rw=randwrite",
                    "--iodepth=8",   "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0",
                    "--end_fsync=1", "--thread",        "--minimal"};
    const std::array<FioJob, 7> jobs{{{"sync", 0},
                                      {"mmap", 0},
                                      {"libaio", 0},
                                      {"io_uring", 0},
                                      {"sync", 1},
                                      {"libaio", 1},
                                      {"io_uring", 1}}};
    for (const auto& [engine, direct] : jobs) {
        command.insert(command.end(),
                       {fmt::format("--name={}-{}", engine, direct),
                        fmt::format("--ioengine={}", engine), fmt::format("--direct={}", direct)});
    }
    must_run(command, {.directory = mount.path()});
    CHECK(list_names(mount.path()).size() == jobs.size());

    command.insert(command.begin() + 1, "--verify_only");
    must_run(command, {.directory = lower.path()});

    // The verification is real: it notices one spoiled file.
    const Path spoiled = mount / "mmap-0.0.0";
    write_file(spoiled, std::string(fs::file_size(spoiled), 'x'));
    CHECK(run(command, {.directory = mount.path()}).status != 0);
}

// Returns how many of its operations the stressor finished.
std::uint64_t check_stressor(const Mount& mount, const std::string& stressor, int seconds) {
    const Outcome outcome = run(
        {"stress-ng", "--" + stressor, "2", "--timeout", std::to_string(seconds), "--verify",
         "--metrics-brief", "--temp-path", mount.path(), "--hdd-bytes=8m", "--fallocate-bytes=8m",
         "--iomix-bytes=8m", "--copy-file-bytes=128m", "--sync-file-bytes=8m", "--fiemap-bytes=8m",
         "--readahead-bytes=8m", "--chdir-dirs=64", "--dir-dirs=256", "--dentries=256"});
    INFO(outcome);
    CHECK(outcome.status == 0);
    const std::string log = outcome.out + outcome.err;
    const std::size_t row = log.find("] " + stressor + "  ");
    std::uint64_t operations = 0;
    if (row != std::string::npos) {
        std::istringstream(log.substr(row + 2 + stressor.size())) >> operations;
    }
    return operations;
}

// One operation can be thousands of calls, so a stressor that finishes none is given longer.
void check_stressors(const Mount& mount, const std::vector<std::string>& stressors, int seconds) {
    for (const std::string& stressor : stressors) {
        INFO(stressor);
        std::uint64_t operations = 0;
        for (int factor = 1; operations == 0 && factor <= 16; factor *= 4) {
            operations = check_stressor(mount, stressor, seconds * factor);
        }
        CHECK(operations > 0);
    }
}

void check_dbench(LowerType type, int seconds) {
    const Lower lower(type);
    const Mount mount(lower);
    const std::string report =
        must_run({"dbench", "-x", "-t", std::to_string(seconds), "-D", mount.path(), "2"});
    // dbench checks each call's status against its trace, and prints the line of any that differs.
    CHECK_THAT(report, Catch::Contains("Throughput") && Catch::Contains("NTCreateX"));
    // Before that, it mistakes a machine's first semaphore, number 0, for a failure.
    CHECK_THAT(report.substr(report.find("prepared for launch")),
               !Catch::Contains("ERROR") && !Catch::Contains("failed"));
}

// What postmark did, without how fast it did it.
std::string postmark_totals(const Path& directory, int transactions) {
    std::istringstream report(must_run(
        {"postmark"}, {.input = fmt::format("set location {}\nset subdirectories 5\nset number "
                                            "100\nset transactions {}\nrun\nquit\n",
                                            directory.string(), transactions)}));
    std::string totals;
    for (std::string line; std::getline(report, line);) {
        CHECK_THAT(line, !Catch::Contains("Error"));
        if (line.find("per second") != std::string::npos &&
            line.find("seconds") == std::string::npos) {
            totals += line.substr(0, line.find('(')) + "\n";
        }
    }
    return totals;
}

void check_postmark(LowerType type, int transactions) {
    const Lower lower(type);
    const Mount mount(lower);
    const std::string totals = postmark_totals(mount.path(), transactions);
    CHECK_THAT(totals, Catch::Contains("appended"));
    CHECK(totals == postmark_totals(scratch_directory(), transactions));
    CHECK(list_names(mount.path()).empty());
}

}  // namespace

TEST_CASE("fio verifies what each engine wrote") {
    check_fio(LowerType::ext4, "512k");
}

TEST_CASE("fio verifies more on each disk lower", "[long]") {
    check_fio(GENERATE(LowerType::ext4, LowerType::xfs, LowerType::btrfs), "8m");
}

// Two are left out because they do not work on a bare lower either: io-uring fails on its own
// statx, and inode-flags counts no work.
TEST_CASE("stress-ng's file system stressors pass", "[long]") {
    const LowerType type = GENERATE(LowerType::ext4, LowerType::xfs);
    const Lower lower(type, {.size_mib = 1024});
    Mount mount(lower);
    check_stressors(
        mount,
        {"access",    "aio",    "aiol",       "chattr",   "chdir",     "chmod",   "chown",
         "copy-file", "dentry", "dir",        "dirdeep",  "dirmany",   "dnotify", "fallocate",
         "fcntl",     "fiemap", "file-ioctl", "filename", "flock",     "fpunch",  "fsize",
         "getdent",   "hdd",    "inotify",    "fanotify", "iomix",     "lease",   "link",
         "locka",     "lockf",  "lockofd",    "mknod",    "msync",     "open",    "readahead",
         "rename",    "seek",   "sendfile",   "symlink",  "sync-file", "touch",   "utime"},
        2);
    if (type == LowerType::ext4) {
        check_stressors(mount, {"xattr"}, 20);
        return;
    }
    // On XFS one operation puts 4,096 attributes on a file, and history records them all at each
    // change. That takes too long to finish, so with history the calls are only verified.
    check_stressor(mount, "xattr", 20);
    mount.unmount();
    check_stressors(Mount(lower, Placement::elsewhere, "history=off"), {"xattr"}, 20);
}

TEST_CASE("dbench replays its trace", "[long]") {
    check_dbench(GENERATE(LowerType::ext4, LowerType::xfs), 15);
}

TEST_CASE("postmark does the same work as on tmpfs") {
    check_postmark(LowerType::ext4, 500);
}

TEST_CASE("postmark does the same work for longer on each lower", "[long]") {
    check_postmark(GENERATE(from_range(all_lower_types)), 5000);
}

}  // namespace qufs::test
