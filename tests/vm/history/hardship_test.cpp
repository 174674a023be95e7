// SPDX-License-Identifier: GPL-2.0-only
// History with no daemon, no room, a frozen lower, or changes that it did not see.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <nlohmann/json.hpp>

#include "support/past.hpp"
#include "ways.hpp"

namespace qufs::test {
namespace {

nlohmann::json history_status(const Mount& mount) {
    return nlohmann::json::parse(mount.try_qufs({"status", "--json"}).out).at("history");
}

std::uint64_t spool_bytes(const Lower& lower) {
    std::uint64_t bytes = 0;
    for (const auto& entry : fs::directory_iterator(lower / ".qufs/spool")) {
        bytes += status_of(entry.path()).stx_blocks * 512;
    }
    return bytes;
}

// Every write is an edit that puts a mebibyte in the spool. Returns the error that stopped them.
int overwrite_until(const Path& file, std::size_t edits, std::vector<Digest>& states) {
    while (states.size() <= edits) {
        const std::string bytes(kMiB, static_cast<char>(states.size()));
        const Fd open(::open(file.c_str(), O_WRONLY | O_CLOEXEC));
        if (!open || ::write(open.get(), bytes.data(), kMiB) < 0) {
            return errno;
        }
        states.push_back(digest_of(bytes));
    }
    return 0;
}

bool is_right_or_lost(const Digest& actual, const Digest& expected) {
    return actual == expected || actual.error == EIO;
}

}  // namespace

TEST_CASE("edits made while the daemon is dead appear after it restarts") {
    const Lower lower(each_lower());
    const bool remount = GENERATE(false, true);
    INFO(lower.type() << (remount ? ", by a remount" : ""));
    write_file(lower / "planted", "one");
    write_file(lower / "doomed", "doomed");
    Mount mount(lower);
    write_file(mount / "stored", "one");
    mount.qufs({"sync", "."});
    Fd open = open_file(mount / "spanning", O_WRONLY | O_CREAT);
    write_at(open, 0, "before");

    mount.kill_daemon();
    write_at(open, 6, " and after");
    open.reset();
    for (const char* text : {"two", "three"}) {
        for (const char* name : {"planted", "stored", "new", "brief"}) {
            write_file(mount / name, text);
        }
    }
    fs::remove(mount / "doomed");
    fs::remove(mount / "brief");
    if (remount) {
        mount.remount();
    } else {
        mount.start_daemon();
    }

    CHECK(version_texts(mount / "planted") == Texts{"one", "two", "three"});
    CHECK(version_texts(mount / "stored") == Texts{"one", "two", "three"});
    CHECK(version_texts(mount / "new") == Texts{"two", "three"});
    CHECK(version_texts(mount / "brief") == Texts{"two", "three"});
    CHECK(version_texts(mount / "doomed") == Texts{"doomed"});
    CHECK(version_texts(mount / "spanning") == Texts{"before and after"});
}

TEST_CASE("no version is missed or doubled when the daemon is killed again and again") {
    const Lower lower;
    const Mount mount(lower);
    std::vector<Digest> expected;
    for (unsigned round = 0; round < 5; ++round) {
        for (unsigned edit = 0; edit < 20; ++edit) {
            const std::string bytes = pattern(10 * kPage, expected.size());
            write_file(mount / "file", bytes);
            expected.push_back(digest_of(bytes));
        }
        // Looking makes it ingest, so that it dies with work that no consistency point holds.
        CHECK(read_digest(version_path(mount / "file", expected.size() - 1)) == expected.end()[-2]);
        mount.kill_daemon();
        mount.start_daemon();
    }
    CHECK(version_digests(mount / "file") == expected);
}

TEST_CASE("at the spool's limit writes go on and what was not saved is lost") {
    const Lower lower(LowerType::ext4, {.size_mib = 256});
    write_file(lower / "file", std::string(kMiB, '\0'));
    write_file(lower / "late", pattern(kMiB));
    const Mount mount(lower);
    const std::uint64_t limit = history_status(mount).at("spool_limit_bytes");
    std::vector<Digest> states{read_digest(lower / "file")};
    mount.kill_daemon();
    const std::int64_t start = now_ns();
    CHECK(overwrite_until(mount / "file", 2 * limit / kMiB, states) == 0);
    write_file(mount / "late", "after the limit");
    CHECK(spool_bytes(lower) <= limit + limit / 4 + 2 * kMiB);
    mount.start_daemon();
    mount.qufs({"sync", "."});

    const std::vector<Digest> versions = version_digests(mount / "file");
    REQUIRE(versions.size() > limit / kMiB / 2);
    for (std::size_t index = 0; index < std::min(versions.size() - 1, states.size()); ++index) {
        INFO("version " << index + 1);
        CHECK(is_right_or_lost(versions[index], states[index]));
        CHECK((index > limit / kMiB / 2 || versions[index].error == 0));
    }
    CHECK(versions.back() == states.back());
    CHECK(read_digest(view_at(mount.path(), start) / "late").error == EIO);
    CHECK_THAT(mount.daemon_log(), Catch::Contains("/late"));
    CHECK(history_status(mount).at("lost_versions") > 0);

    write_file(mount / "late", "saved again");
    CHECK(version_texts(mount / "late") == Texts{kLost, "after the limit", "saved again"});
    CHECK(eventually([&] { return spool_bytes(lower) < limit / 2; }));
}

TEST_CASE("with strict durability a write that cannot be saved fails") {
    const Lower lower(LowerType::ext4, {.size_mib = 256});
    write_file(lower / "file", std::string(kMiB, '\0'));
    const Mount mount(lower, Placement::elsewhere, "durability=strict");
    const nlohmann::json status = history_status(mount);
    CHECK(status.at("durability") == "strict");
    const std::uint64_t limit = status.at("spool_limit_bytes");
    std::vector<Digest> states{read_digest(lower / "file")};
    mount.kill_daemon();
    CHECK(overwrite_until(mount / "file", 2 * limit / kMiB, states) == ENOSPC);
    CHECK(states.size() > limit / kMiB / 2);
    CHECK(read_digest(mount / "file") == states.back());
    mount.start_daemon();
    mount.qufs({"sync", "."});
    CHECK(overwrite_until(mount / "file", states.size(), states) == 0);
    CHECK(version_digests(mount / "file") == states);
}

TEST_CASE("a writer's file size limit does not apply to what is saved for it") {
    const Lower lower(each_lower());
    INFO(lower.type());
    const std::string old = pattern(2 * kMiB);
    const std::string options = GENERATE("durability=relaxed", "durability=strict");
    for (const char* name : {"truncated", "mapped"}) {
        write_file(lower / name, old);
        checked(::chown((lower / name).c_str(), guest_user.uid, guest_user.gid), "chown");
    }
    const Mount mount(lower, Placement::elsewhere, options);
    as_user(guest_user, [&] {
        const rlimit limit{100, 100};
        checked(::setrlimit(RLIMIT_FSIZE, &limit), "setrlimit");
        write_file(mount / "truncated", "short");
        const Fd file = open_file(mount / "mapped", O_RDWR);
        Mapping(file, old.size(), PROT_WRITE, MAP_SHARED).store(kMiB, "stored");
        checked(::fsync(file.get()), "fsync");
    });
    CHECK(version_digests(mount / "truncated") == std::vector{digest_of(old), digest_of("short")});
    CHECK(version_digests(mount / "mapped") ==
          std::vector{digest_of(old), read_digest(lower / "mapped")});
}

TEST_CASE("freezing the lower holds edits back and loses none") {
    const Lower lower(each_disk_lower());
    INFO(lower.type());
    write_file(lower / "file", "0");
    const Mount mount(lower);
    constexpr int kEdits = 100;
    Task writer = start_as(root_user, [&] {
        for (int edit = 1; edit <= kEdits; ++edit) {
            const Fd file = open_file(mount / "file", O_WRONLY | O_TRUNC);
            write_at(file, 0, std::to_string(edit));
            checked(edit % 10 == 0 ? ::fsync(file.get()) : 0, "fsync");
        }
    });
    const Fd root = open_file(lower.path(), O_DIRECTORY);
    for (int round = 0; round < 10; ++round) {
        checked(::ioctl(root.get(), FIFREEZE, 0), "freeze");
        const Digest frozen = read_digest(mount / "file");
        ::usleep(30'000);
        CHECK(read_digest(mount / "file") == frozen);
        checked(::ioctl(root.get(), FITHAW, 0), "thaw");
        ::usleep(10'000);
    }
    writer.join();
    Texts expected;
    for (int edit = 0; edit <= kEdits; ++edit) {
        expected.push_back(std::to_string(edit));
    }
    CHECK(version_texts(mount / "file") == expected);
}

TEST_CASE("editing a file while unmounted never changes an old version silently") {
    const Lower lower(each_lower(), {.size_mib = 2048});
    INFO(lower.type());
    const std::vector<Path> names{"untouched", "stored", "spooled", "lending"};
    for (const Path& name : names) {
        plant_file(lower / name, name == "lending" ? kBorrowingSize + kMiB : 8 * kPage, 1);
    }
    Mount mount(lower);
    const std::int64_t start = now_ns();
    const Digest small = read_digest(lower / "stored");
    const Digest large = read_digest(lower / "lending", Depth::ends);
    write_at(open_file(mount / "stored", O_WRONLY), 0, "mounted");
    write_at(open_file(mount / "lending", O_WRONLY), 0, "mounted");
    const Digest edited = read_digest(lower / "stored");
    mount.qufs({"sync", "."});
    mount.kill_daemon();
    write_at(open_file(mount / "spooled", O_WRONLY), 0, "mounted");
    mount.unmount();

    // Only the change time betrays these.
    for (const Path& name : names) {
        const auto mtime = fs::last_write_time(lower / name);
        write_at(open_file(lower / name, O_WRONLY), 4 * kPage, "unmounted");
        fs::last_write_time(lower / name, mtime);
    }
    mount.mount();

    const Path past = view_at(mount.path(), start);
    CHECK(read_digest(past / "stored") == small);
    CHECK(is_right_or_lost(read_digest(past / "untouched"), small));
    CHECK(is_right_or_lost(read_digest(past / "spooled"), small));
    CHECK(is_right_or_lost(read_digest(past / "lending", Depth::ends), large));
    CHECK_THAT(mount.daemon_log(), Catch::Contains("/lending"));

    const Digest outside = read_digest(lower / "stored");
    write_file(mount / "stored", "last");
    CHECK(version_digests(mount / "stored") ==
          std::vector{small, edited, outside, digest_of("last")});
}

TEST_CASE("with history off nothing is kept and no view of the past exists") {
    const Lower lower;
    write_file(lower / "file", "one");
    const Mount mount(lower, Placement::elsewhere, "history=off");
    write_file(mount / "file", "two");
    CHECK(version_texts(mount / "file").empty());
    CHECK_FALSE(fs::exists(view_at(mount.path(), now_ns())));
    CHECK_FALSE(fs::exists(lower / ".qufs/store"));
    CHECK(history_status(mount).at("state") == "off");
}

}  // namespace qufs::test
