// SPDX-License-Identifier: GPL-2.0-only
// QUFS_SEED and QUFS_OPERATIONS override where a run starts and how long it is.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/xattr.h>

#include <set>

#include "io/error.hpp"
#include "support/debug_kernel.hpp"
#include "support/io.hpp"
#include "tester.hpp"
#include "tree.hpp"

namespace qufs::test {
namespace {

using differential::kRoundOperations;
using differential::Mode;
using differential::Plan;
using differential::Report;

std::set<std::string_view> unsupported_on(LowerType type) {
    if (type == LowerType::tmpfs) {
        return {"reflink", "extended flags"};
    }
    if (type == LowerType::ext4) {
        return {"reflink"};
    }
    return {};
}

Report compare(LowerType type, Mode mode, std::uint64_t seed, std::uint64_t operations) {
    operations /= loop_stride();
    const Lower lower(type);
    const Lower twin(type);
    const Mount mount(lower);
    // Forgetting dentries and inodes makes later calls take the cold paths.
    const Plan plan{mode, setting("QUFS_SEED", seed), setting("QUFS_OPERATIONS", operations),
                    [] { write_file("/proc/sys/vm/drop_caches", "2"); }};
    const auto start = std::chrono::steady_clock::now();
    Report report = differential::run({mount.path(), lower.path(), twin.path()}, plan);
    if (!report.difference.empty()) {
        FAIL(fmt::format("{}\nTo replay on {}, set QUFS_SEED={} QUFS_OPERATIONS={}",
                         report.difference, name_of(type), report.seed, kRoundOperations));
    }
    differential::Count total;
    for (const auto& [name, count] : report.counts) {
        total.succeeded += count.succeeded;
        total.failed += count.failed;
    }
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    fmt::print("{}: {} operations succeeded and {} failed alike, seeds {} to {}, {:.0f} s\n",
               name_of(type), total.succeeded, total.failed, plan.seed, report.seed,
               elapsed.count());
    CHECK(total.succeeded + total.failed >= plan.operations);
    return report;
}

// Two sides that only ever fail would agree, and show nothing.
void compare_and_cover(LowerType type, std::uint64_t seed, std::uint64_t operations) {
    const std::set<std::string_view> unsupported = unsupported_on(type);
    for (const auto& [name, count] : compare(type, Mode::serial, seed, operations).counts) {
        INFO(name << " on " << type);
        CHECK((count.succeeded > 0 || unsupported.contains(name) || is_debug_kernel()));
    }
}

}  // namespace

TEST_CASE("random calls agree with a bare twin") {
    compare_and_cover(each_lower(), 1, 3 * kRoundOperations);
}

TEST_CASE("random calls from four threads agree with a bare twin") {
    compare(each_lower(), Mode::concurrent, 11, kRoundOperations);
}

TEST_CASE("random calls agree with a bare twin when some are made in the lower") {
    compare(each_lower(), Mode::bypassing, 21, kRoundOperations);
}

TEST_CASE("random calls that race leave the mount showing the lower", "[races]") {
    compare(each_lower(), Mode::racing, 31, 2 * kRoundOperations);
}

TEST_CASE("random calls agree with a bare twin when every file is protected") {
    const auto [type, mode] = GENERATE(std::pair(LowerType::ext4, Mode::bypassing),
                                       std::pair(LowerType::xfs, Mode::serial));
    const Lower lower(type);
    const Lower twin(type);
    const Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*", "protect"});
    size_t seals = 0;
    size_t calls = 0;
    const Plan plan{mode,
                    setting("QUFS_SEED", 41),
                    setting("QUFS_OPERATIONS", kRoundOperations / 2),
                    {},
                    [&](const auto& /*observation*/) {
                        if (++calls % 200 != 0) {
                            return;
                        }
                        mount.qufs({"sync", "."});
                        seals += list_names(lower / ".qufs/seals").size();
                    }};
    CHECK_THAT(differential::run({mount.path(), lower.path(), twin.path()}, plan).difference,
               Catch::Equals(""));
    CHECK(seals > 0);
    CHECK_THAT(mount.qufs({"scrub", "."}), Catch::Matches("[^]*repaired +0 blocks[^]*"));
    CHECK_THAT(mount.qufs({"status", "."}), !Catch::Contains("disk faults"));
}

TEST_CASE("a million random calls agree on ext4", "[long]") {
    compare_and_cover(LowerType::ext4, 1000, 1'000'000);
}

TEST_CASE("a million random calls agree on XFS", "[long]") {
    compare_and_cover(LowerType::xfs, 2000, 1'000'000);
}

TEST_CASE("a million random calls agree on btrfs", "[long]") {
    compare_and_cover(LowerType::btrfs, 3000, 1'000'000);
}

TEST_CASE("a million random calls agree on tmpfs", "[long]") {
    compare_and_cover(LowerType::tmpfs, 4000, 1'000'000);
}

TEST_CASE("long concurrent and bypassing and racing runs agree", "[long]") {
    const LowerType type = each_lower();
    compare(type, GENERATE(Mode::concurrent, Mode::bypassing, Mode::racing), 5000, 50'000);
}

TEST_CASE("the tester notices a mount that behaves differently and its seed replays that") {
    const Lower lower(LowerType::tmpfs);
    const Lower twin(LowerType::tmpfs);
    const differential::Trees trees{lower.path(), lower.path(), twin.path()};
    const Mode mode = GENERATE(Mode::serial, Mode::concurrent);
    const unsigned long flag = GENERATE(as<unsigned long>{}, MS_NOATIME, MS_NOSYMFOLLOW);
    checked(::mount(nullptr, lower.path().c_str(), nullptr, MS_REMOUNT | MS_BIND | flag, nullptr),
            "remount");

    const Report found = differential::run(trees, {mode, 1, 20 * kRoundOperations, {}});
    REQUIRE_FALSE(found.difference.empty());
    const Report again = differential::run(trees, {mode, found.seed, kRoundOperations, {}});
    // The calls that lead up to the last one are shown with their inode numbers, which vary.
    CHECK_THAT(again.difference,
               Catch::EndsWith(found.difference.substr(found.difference.rfind('#'))));
}

TEST_CASE("the tester notices one planted change in a tree") {
    using differential::Detail;
    const Lower lower(LowerType::tmpfs);
    const Path file = lower / "directory/file";
    fs::create_directory(lower / "directory");
    write_file(file, std::string(100'000, 'a'));
    fs::create_symlink("one", lower / "link");
    write_file(lower / "first", "");
    write_file(lower / "second", "");
    fs::create_hard_link(lower / "first", lower / "a");
    fs::create_hard_link(lower / "second", lower / "b");
    const auto noticed = [&](const std::function<void()>& change) {
        const auto before = survey(lower.path(), Detail::logical);
        change();
        return !first_difference(before, survey(lower.path(), Detail::logical)).empty();
    };

    CHECK_FALSE(noticed([] {}));
    CHECK(noticed([&] { write_file(file, std::string(99'999, 'a') + 'b'); }));
    CHECK(noticed([&] { ::chmod(file.c_str(), 04644); }));
    CHECK(noticed([&] { checked(::chown(file.c_str(), guest_user.uid, 0), "chown"); }));
    CHECK(noticed([&] { ::setxattr(file.c_str(), "trusted.a", "", 0, 0); }));
    CHECK(noticed([&] {
        fs::remove(lower / "link");
        fs::create_symlink("two", lower / "link");
    }));
    // Only which names are links to one file changes.
    CHECK(noticed([&] {
        ::renameat2(AT_FDCWD, (lower / "a").c_str(), AT_FDCWD, (lower / "b").c_str(),
                    RENAME_EXCHANGE);
    }));
    CHECK(noticed([&] { fs::remove(file); }));
}

}  // namespace qufs::test
