// SPDX-License-Identifier: GPL-2.0-only
// No answer outlives what it rests on: the original, the rules, or the lower's names.
#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cstring>

#include "site.hpp"

namespace qufs::test {
namespace {

// Keys survive redaction, so a masked file tells which original it was made from.
std::string original_with(const std::string& key) {
    return key + "=sk-live-4f9a07c1\n";
}

std::string masked_with(const std::string& key) {
    return key + "=REDACTED\n";
}

void check_current(const Site& site, const std::string& key) {
    CAPTURE(key);
    CHECK(site.read(guest_user, "app.env") == masked_with(key));
    CHECK(acting(guest_user, [&] { return status_of(site / "app.env").st_size; }) ==
          std::ssize(masked_with(key)));
    CHECK(site.read(root_user, ".quFile.redacted/app.env") == masked_with(key));
    CHECK(site.read(trusted_user, "app.env") == original_with(key));
}

// Changes app.env in each way that programs do, by way of `root`.
void check_each_kind_of_change(const Site& site, const Path& root) {
    const Path file = root / "app.env";
    write_file(file, original_with("REWRITTEN"));
    check_current(site, "REWRITTEN");

    write_file(root / "app.tmp", original_with("RENAMED_OVER"), 0666);
    REQUIRE(try_rename(root / "app.tmp", file) == "ok");
    check_current(site, "RENAMED_OVER");

    REQUIRE(try_unlink(file) == "ok");
    CHECK(site.read(guest_user, "app.env") == "ENOENT");
    CHECK(site.read(trusted_user, "app.env") == "ENOENT");
    write_file(file, original_with("KEY_0"), 0666);
    check_current(site, "KEY_0");

    // The same size and the same modification time, as fast as they can be made.
    const struct stat before = status_of(file);
    const std::array<timespec, 2> times{before.st_atim, before.st_mtim};
    for (const char* digit : {"1", "2", "3"}) {
        const Fd writer = open_file(file, O_WRONLY);
        REQUIRE(::pwrite(writer.get(), digit, 1, 4) == 1);
        REQUIRE(result_of(::futimens(writer.get(), times.data())) == "ok");
        check_current(site, std::string("KEY_") + digit);
    }
    check_current(site, "KEY_3");

    // Only the first store to a mapped page moves the file's change time.
    Fd mapped = open_file(file, O_RDWR);
    void* page = ::mmap(nullptr, 5, PROT_READ | PROT_WRITE, MAP_SHARED, mapped.get(), 0);
    REQUIRE(page != MAP_FAILED);
    mapped.reset();
    for (const char* key : {"MAP_1", "MAP_2"}) {
        std::memcpy(page, key, 5);
        check_current(site, key);
    }
    std::memcpy(page, "MAP_3", 5);
    ::munmap(page, 5);
    check_current(site, "MAP_3");

    REQUIRE(try_link(file, root / "second-name") == "ok");
    check_current(site, "MAP_3");
    write_file(root / "second-name", original_with("BY_LINK"));
    check_current(site, "BY_LINK");
    REQUIRE(try_unlink(root / "second-name") == "ok");
}

}  // namespace

TEST_CASE("freshness: the next open matches the original, changed through the mount or under it") {
    const Site site(GENERATE(from_range(all_lower_types)));
    CAPTURE(site.lower.type());
    site.put("app.env", original_with("FIRST"));
    site.protect();
    check_current(site, "FIRST");
    for (const Path& root : {site.mount.path(), site.lower.path()}) {
        CAPTURE(root);
        check_each_kind_of_change(site, root);
    }
}

TEST_CASE("freshness: an open masked file keeps its bytes while new opens get new ones") {
    const Site site;
    site.put("app.env", original_with("OLD"));
    site.protect();
    const Fd held = acting(guest_user, [&] { return open_file(site / "app.env", O_RDONLY); });

    site.put("app.env", original_with("A_LONGER_KEY"));
    check_current(site, "A_LONGER_KEY");
    CHECK(content_of(held.get()) == masked_with("OLD"));
    CHECK(mapped_content_of(held.get()) == masked_with("OLD"));

    REQUIRE(result_of(::truncate((site / "app.env").c_str(), 0)) == "ok");
    CHECK(site.read(guest_user, "app.env").empty());
    CHECK(content_of(held.get()) == masked_with("OLD"));
}

TEST_CASE("freshness: adding and removing a rule takes effect on names that are cached") {
    const Site site;
    site.put("deep/down/app.env", original);
    const Fd directory = open_file(site / "deep/down", O_PATH);
    const Path held = fmt::format("/proc/self/fd/{}/app.env", directory.get());
    const auto check_guest_sees = [&](const std::string& expected) {
        CHECK(site.read(guest_user, "deep/down/app.env") == expected);
        CHECK(site.read(guest_user, held) == expected);
        CHECK(site.read(guest_user, "deep.quFile.raw/down/app.env") == expected);
        CHECK(site.read(guest_user, "deep.quFile.redacted/down/app.env") == expected);
        CHECK(site.read(trusted_user, "deep/down/app.env") == original);
    };
    check_guest_sees(original);
    CHECK(site.read(guest_user, "deep/down/app.txt") == "ENOENT");

    site.protect();
    check_guest_sees(masked);

    // A name that was cached as absent appears, and one that was cached as present goes.
    site.add_rule("deep", "*.env", "select", {"case=user=guest name={stem}.txt"});
    CHECK(site.read(guest_user, "deep/down/app.txt") == original);
    CHECK(site.read(guest_user, "deep/down/app.env") == "ENOENT");

    site.mount.qufs({"rule", "remove", "deep", "*.env"});
    check_guest_sees(masked);
    CHECK(site.read(guest_user, "deep/down/app.txt") == "ENOENT");

    site.mount.qufs({"rule", "remove", ".", "*.env"});
    check_guest_sees(original);
}

namespace {

// Leaves names cached that a rename would bring under the rule over "project".
void cache_names_beside_a_rule(const Site& site) {
    site.put("project/notes.txt", original);
    site.put("elsewhere/config/app.env", original);
    site.protect("project");
    CHECK(site.read(guest_user, "project/notes.txt") == original);
    CHECK(site.read(guest_user, "project/notes.env") == "ENOENT");
    CHECK(site.read(guest_user, "elsewhere/config/app.env") == original);
}

}  // namespace

TEST_CASE("freshness: a file is governed from the moment that its name or place matches a rule") {
    const Site site;
    cache_names_beside_a_rule(site);

    REQUIRE(try_rename(site / "project/notes.txt", site / "project/notes.env") == "ok");
    CHECK(site.read(guest_user, "project/notes.env") == masked);
    CHECK(site.read(guest_user, "project/notes.txt") == "ENOENT");
    REQUIRE(try_rename(site / "project/notes.env", site / "project/notes.txt") == "ok");
    CHECK(site.read(guest_user, "project/notes.txt") == original);
    CHECK(site.read(guest_user, "project/notes.env") == "ENOENT");

    REQUIRE(try_link(site / "project/notes.txt", site / "project/linked.env") == "ok");
    CHECK(site.read(guest_user, "project/linked.env") == masked);

    REQUIRE(try_rename(site / "elsewhere/config", site / "project/config") == "ok");
    CHECK(site.read(guest_user, "project/config/app.env") == masked);
    REQUIRE(try_rename(site / "project/config", site / "elsewhere/config") == "ok");
    CHECK(site.read(guest_user, "elsewhere/config/app.env") == original);
}

TEST_CASE("freshness: names moved in the lower are governed by where they are now") {
    const Site site;
    cache_names_beside_a_rule(site);

    REQUIRE(try_rename(site.lower / "project/notes.txt", site.lower / "project/notes.env") == "ok");
    CHECK(site.read(guest_user, "project/notes.txt") == "ENOENT");
    CHECK(site.read(guest_user, "project/notes.env") == masked);

    REQUIRE(try_rename(site.lower / "elsewhere/config", site.lower / "project/config") == "ok");
    CHECK(site.read(guest_user, "elsewhere/config/app.env") == "ENOENT");
    CHECK(site.read(guest_user, "project/config/app.env") == masked);

    // A rule is bound to its path, whichever directory is there.
    REQUIRE(try_rename(site.lower / "project", site.lower / "retired") == "ok");
    REQUIRE(try_rename(site.lower / "retired/config", site.lower / "project") == "ok");
    CHECK(site.read(guest_user, "project/app.env") == masked);
    CHECK(site.list(guest_user, "project") == Names{"app.env"});

    REQUIRE(result_of(::chmod((site.lower / "project/app.env").c_str(), 0600)) == "ok");
    CHECK(site.read(guest_user, "project/app.env") == "EACCES");
}

TEST_CASE("freshness: a container follows changes made to it in the lower") {
    const Site site;
    const Path container = site.lower / "song.quFile";
    CHECK(site.list(guest_user).empty());
    CHECK(site.read(guest_user, "song") == "ENOENT");

    REQUIRE(result_of(::mkdir(container.c_str(), 0777)) == "ok");
    write_file(container / "b.mp3", "lossy");
    CHECK(site.read(guest_user, "song") == "lossy");
    write_file(container / "a.flac", "lossless");
    CHECK(site.read(guest_user, "song") == "lossless");

    const std::string head = "version = 1\npolicy = 'select'\n[settings]\n";
    write_file(container / ".policy", head + "case = 'file=*.mp3 name={stem}.mp3'\n");
    CHECK(site.list(guest_user) == Names{"song.mp3"});
    CHECK(site.read(guest_user, "song") == "ENOENT");
    write_file(container / ".policy", head + "case = 'file=*.mp3 name={stem}.ogg'\n");
    CHECK(site.read(guest_user, "song.ogg") == "lossy");
    CHECK(site.read(guest_user, "song.mp3") == "ENOENT");

    write_file(site.lower / "song.ogg", "ordinary");
    CHECK(site.read(guest_user, "song.ogg") == "ordinary");
    REQUIRE(try_unlink(site.lower / "song.ogg") == "ok");
    CHECK(site.read(guest_user, "song.ogg") == "lossy");

    REQUIRE(try_rename(container, site.lower / "tune.quFile") == "ok");
    CHECK(site.read(guest_user, "song.ogg") == "ENOENT");
    CHECK(site.read(guest_user, "tune.ogg") == "lossy");
    std::filesystem::remove_all(site.lower / "tune.quFile");
    CHECK(site.read(guest_user, "tune.ogg") == "ENOENT");
    CHECK(site.list(guest_user).empty());
}

TEST_CASE("freshness: a file that is held open as the rules change spoils its name for nobody") {
    const Site site;
    site.put("app.env", original);
    site.put("readme", "plain");
    const Fd stored = open_file(site / "app.env", O_RDONLY);
    site.protect();
    const Fd generated = acting(guest_user, [&] { return open_file(site / "app.env", O_RDONLY); });

    site.add_rule(".", "*.log", "select");
    CHECK(try_link(site / "readme", site / "app.env") == "EEXIST");
    site.add_rule(".", "*.bak", "select");
    CHECK(acting(guest_user,
                 [&] { return result_of(::mkdir((site / "app.env").c_str(), 0777)); }) == "EEXIST");

    site.mount.qufs({"rule", "remove", ".", "*.env"});
    // The descriptor is used before any lookup has noticed the change.
    CHECK(result_of(::futimens(generated.get(), nullptr)) == "EROFS");
    CHECK(status_of(site / "app.env").st_size == std::ssize(original));
    CHECK(site.read(guest_user, "app.env") == original);
    CHECK(try_unlink(site / "app.env") == "ok");
    CHECK(content_of(generated.get()) == masked);
}

}  // namespace qufs::test
