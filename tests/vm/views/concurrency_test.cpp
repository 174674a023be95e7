// SPDX-License-Identifier: GPL-2.0-only
// Two users at one path at once: each gets their own file, whatever the other is doing.
#include <fmt/format.h>
#include <unistd.h>

#include <set>

#include "site.hpp"

namespace qufs::test {
namespace {

// How many rounds of stat, read and mmap gave anything but these bytes.
int wrong_rounds(const Path& path, const std::string& expected, int rounds) {
    int wrong = 0;
    for (int round = 0; round < rounds; ++round) {
        const Fd file = open_file(path, O_RDONLY);
        const bool right = status_of(path).st_size == std::ssize(expected) &&
                           content_of(file.get()) == expected &&
                           mapped_content_of(file.get()) == expected;
        wrong += right ? 0 : 1;
    }
    return wrong;
}

// Every distinct outcome of a step that is repeated until the flag file appears.
std::set<std::string> outcomes_until(const Path& flag, const std::function<Names()>& step) {
    std::set<std::string> outcomes;
    do {
        const Names seen = step();
        outcomes.insert(seen.begin(), seen.end());
    } while (::access(flag.c_str(), F_OK) != 0);
    return outcomes;
}

void check_only(const std::set<std::string>& outcomes, const std::set<std::string>& allowed) {
    for (const std::string& outcome : outcomes) {
        CAPTURE(outcome);
        CHECK(allowed.contains(outcome));
    }
}

}  // namespace

TEST_CASE("concurrency: two users get their own size and bytes in 10,000 rounds, with no upcall",
          "[races]") {
    const Site site(LowerType::ext4, Placement::over_source);
    site.put("service/app.env", original);
    site.protect();
    const Path path = site / "service/app.env";
    const std::uint64_t cold = site.mount.upcalls();
    REQUIRE(site.read(trusted_user, path) == original);
    REQUIRE(site.read(guest_user, path) == masked);
    const std::uint64_t warm = site.mount.upcalls();
    CHECK(warm > cold);

    Task trusted = start_as(trusted_user, [&] { CHECK(wrong_rounds(path, original, 10000) == 0); });
    Task guest = start_as(guest_user, [&] { CHECK(wrong_rounds(path, masked, 10000) == 0); });
    trusted.join();
    guest.join();
    CHECK(site.mount.upcalls() == warm);
}

TEST_CASE("concurrency: callers who all arrive at a cold name get their own answers", "[races]") {
    const Site site;
    site.protect();
    for (int round = 0; round < 5; ++round) {
        const std::string name = fmt::format("{}.env", round);
        write_file(site.lower / name, original, 0666);
        std::vector<Task> readers;
        readers.reserve(6);
        for (int reader = 0; reader < 6; ++reader) {
            readers.push_back(start_as(reader % 2 == 0 ? trusted_user : guest_user,
                                       [&] { return content_of(site / name); }));
        }
        for (int reader = 0; reader < 6; ++reader) {
            CHECK(readers[reader].join() == (reader % 2 == 0 ? original : masked));
        }
    }
}

TEST_CASE("concurrency: a reader always finds a whole file while another user saves by rename",
          "[races]") {
    const Site site;
    site.put("app.env", original);
    site.protect();
    const Path done = scratch_directory() / "done";

    Task guest = start_as(guest_user, [&] {
        check_only(outcomes_until(done, [&] { return Names{content_of(site / "app.env")}; }),
                   {masked});
    });
    Task trusted = start_as(trusted_user, [&] {
        check_only(outcomes_until(done, [&] { return Names{content_of(site / "app.env")}; }),
                   {original});
    });
    as_user(trusted_user, [&] {
        for (int save = 0; save < 100; ++save) {
            write_file(site / "app.tmp", original, 0666);
            REQUIRE(try_rename(site / "app.tmp", site / "app.env") == "ok");
        }
    });
    write_file(done, "");
    guest.join();
    trusted.join();
}

TEST_CASE("concurrency: a rename storm on governed files never shows a guest the original",
          "[races]") {
    const Site site;
    site.put("left/a.env", original);
    site.put("left/b.env", original);
    site.put("right/readme", "plain");
    site.protect();
    const Path done = scratch_directory() / "done";

    Task guest = start_as(guest_user, [&] {
        const auto step = [&] {
            Names seen;
            for (const char* name : {"left/a.env", "left/b.env", "right/c.env", "moved/c.env"}) {
                seen.push_back(content_of(site / name));
                seen.push_back(try_rename(site / name, site / "left/taken"));
                seen.push_back(try_link(site / name, site / "left/taken"));
            }
            return seen;
        };
        const std::set<std::string> outcomes = outcomes_until(done, step);
        check_only(outcomes, {masked, "ENOENT", "EROFS"});
        CHECK(outcomes.contains(masked));
    });
    as_user(trusted_user, [&] {
        for (int round = 0; round < 40; ++round) {
            REQUIRE(try_rename(site / "left/a.env", site / "right/c.env") == "ok");
            REQUIRE(try_rename(site / "right/c.env", site / "left/b.env", RENAME_EXCHANGE) == "ok");
            REQUIRE(try_rename(site / "right", site / "moved") == "ok");
            REQUIRE(content_of(site / "moved/c.env") == original);
            REQUIRE(try_rename(site / "moved/c.env", site / "left/a.env") == "ok");
            REQUIRE(try_rename(site / "moved", site / "right") == "ok");
        }
    });
    write_file(done, "");
    guest.join();
    CHECK(list_names(site.lower / "left") == Names{"a.env", "b.env"});
    CHECK(site.read(guest_user, "left/a.env") == masked);
    CHECK(site.read(trusted_user, "left/b.env") == original);
}

TEST_CASE("concurrency: two users renaming one explicit quFile lose nothing", "[races]") {
    const Site site;
    site.make_qufile("left/one", {{"a.flac", "lossless"}, {"b.mp3", "lossy"}},
                     {"user=guest file=*.mp3 name={stem}.mp3", "file=*.flac name={stem}.flac"});
    site.put("right/readme", "plain");

    // Each tries to move the quFile along a ring of places, under the name that they know it by.
    const auto storm = [&](const std::string& suffix, const std::string& content) {
        const Names ring{"left/one", "left/two", "right/one"};
        std::set<std::string> outcomes;
        for (size_t step = 0; step < 240; ++step) {
            const Path from = site / (ring[step % 3] + suffix);
            const Path to = site / (ring[(step + 1) % 3] + suffix);
            outcomes.insert(try_rename(from, to));
            outcomes.insert(content_of(to));
            outcomes.insert(list_names(site / "left").size() <= 2 ? "ok" : "too many names");
        }
        check_only(outcomes, {"ok", "ENOENT", content});
        CHECK(outcomes.contains(content));
    };
    Task guest = start_as(guest_user, [&] { storm(".mp3", "lossy"); });
    Task trusted = start_as(trusted_user, [&] { storm(".flac", "lossless"); });
    guest.join();
    trusted.join();

    Names stored;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(site.lower.path())) {
        if (entry.path().parent_path().extension() == ".quFile") {
            stored.push_back(entry.path().filename());
        }
    }
    CHECK_THAT(stored, Catch::Matchers::UnorderedEquals(Names{".policy", "a.flac", "b.mp3"}));
    CHECK(site.list(guest_user, "left").size() + site.list(guest_user, "right").size() == 2);
}

TEST_CASE("concurrency: no reader slips between rules as they are reloaded and moved", "[races]") {
    const Site site;
    site.put("here/app.env", original);
    site.protect("here");
    const Path done = scratch_directory() / "done";
    const Fd directory = open_file(site / "here", O_PATH);
    const Path held = fmt::format("/proc/self/fd/{}/app.env", directory.get());

    Task guest = start_as(guest_user, [&] {
        check_only(outcomes_until(done, [&] { return Names{content_of(held)}; }), {masked});
    });
    Task walker = start_as(guest_user, [&] {
        const auto step = [&] {
            return Names{content_of(site / "here/app.env"), content_of(site / "there/app.env")};
        };
        check_only(outcomes_until(done, step), {masked, "ENOENT"});
    });
    for (int round = 0; round < 10; ++round) {
        CHECK(try_rename(site / "here", site / "there") == "ok");
        CHECK(try_rename(site / "there", site / "here") == "ok");
    }
    write_file(done, "");
    guest.join();
    walker.join();
}

}  // namespace qufs::test
