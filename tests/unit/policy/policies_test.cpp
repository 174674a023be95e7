// SPDX-License-Identifier: GPL-2.0-only
// The verdicts of select and redact for made-up contexts.
#include <sys/wait.h>

#include <csignal>

#include "fixture.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy::test {
namespace {

const Listing kSongs{{"song.flac", "lossless"}, {"song.MP3", "lossy"}};

}  // namespace

TEST_CASE("select gives each caller the first case that holds") {
    Fixture f;
    f.wrap("song.quFile",
           binding_of("select",
                      {"case=file=*.ogg", "case=user=guest file=*.mp3 name={stem}.mp3 edit=refuse",
                       "case=view=small file=*.mp3", "case=file=*.flac name={stem}.{ext}"}),
           kSongs);
    const Answer guest = f.resolve("song.quFile", kGuest);
    CHECK(listing_of(guest) == Listing{{"song.mp3", "lossy"}});
    CHECK(guest.fields == QUFS_FIELD_USER);
    CHECK(guest.shown[0].wire.edits_refused == kAllEdits);
    CHECK(guest.shown[0].representation == "song.MP3");
    CHECK_THAT(guest.reason, Contains("user=guest"));
    CHECK(guest.views == Words{"all", "small"});

    const Answer trusted = f.resolve("song.quFile", kTrusted);
    CHECK(listing_of(trusted) == Listing{{"song.flac", "lossless"}});
    CHECK(trusted.shown[0].wire.edits_allowed == kAllEdits);
    CHECK(f.see("song.quFile", kTrusted, "small") == Listing{{"song", "lossy"}});
    CHECK(f.see("song.quFile", kTrusted, "all") == kSongs);
}

TEST_CASE("select's conditions") {
    Fixture f;
    f.machine.host = "Box";
    f.machine.cpu_model = "Fast CPU 9";
    f.machine.power = "battery";
    f.machine.cpu_load = 0.5;
    f.machine.bandwidth = 2048;
    f.write("a", "a");
    const std::vector<std::pair<std::string, bool>> rows{
        {"user=trusted", true},
        {"user=Trusted", false},
        {"user=trust", false},
        {"user=1001", true},
        {"user=guest,trust*", true},
        {"user!=guest,trusted", false},
        {"group=team", true},
        {"group=2000", true},
        {"group=200", false},
        {"program=cat", true},
        {"program=/usr/bin/c*", true},
        {"program=/usr/*", false},
        {"program=at", false},
        {"cgroup=/user.slice", true},
        {"cgroup=/user.slice/", true},
        {"cgroup=/user", false},
        {"cgroup=/", true},
        {"view=default", true},
        {"view!=default", false},
        {"host=box", true},
        {"cpu=\"fast cpu *\"", true},
        {"power=battery\thost=other", false},
        {"location=*", false},
        {"location!=home", true},
        {"cpu-load>0.4", true},
        {"cpu-load>60%", false},
        {"bandwidth<2.5K", true},
        {"bandwidth<2k", false},
        {"bandwidth>1 bandwidth<1M", true},
        {"latency<5ms", false},
        {"file=b,A", true},
    };
    for (const auto& [condition, holds] : rows) {
        CAPTURE(condition);
        f.rule = binding_of("select", {"case=" + condition + " hide"});
        CHECK(f.see("a", kTrusted).empty() == holds);
    }
}

TEST_CASE("select shows several names with also") {
    Fixture f;
    f.wrap(
        "song.quFile",
        binding_of("select", {"case=file=*.mp3 name={file} also", "case=user=trusted file=*.flac"}),
        kSongs);
    CHECK(f.see("song.quFile", kTrusted) == Listing{{"song.MP3", "lossy"}, {"song", "lossless"}});
    CHECK(f.see("song.quFile", kGuest) == Listing{{"song.MP3", "lossy"}});
}

TEST_CASE("what select hides or protects is not open in the raw view or in all") {
    Fixture f;
    f.wrap("song.quFile", binding_of("select", {"case=user=guest hide", "case=edit=refuse"}),
           kSongs);
    CHECK(f.see("song.quFile").empty());
    CHECK(f.see("song.quFile", kGuest, "all").empty());
    CHECK(f.see("song.quFile/song.flac", kGuest, "raw") == Listing{{"song.flac", kWithheld}});
    CHECK(f.see("song.quFile/song.flac", kTrusted, "raw") == Listing{{"song.flac", "lossless"}});
    CHECK_FALSE(f.judge("song.quFile/song.flac", {QUFS_EDIT_REMOVE, "song.flac"}, kRoot).allowed);
    CHECK_FALSE(f.judge("song.quFile/.policy", {QUFS_EDIT_OPEN, ".policy"}, kTrusted).allowed);
    CHECK(f.judge("song.quFile/.policy", {QUFS_EDIT_OPEN, ".policy"}, kRoot).allowed);
}

TEST_CASE("a mistyped setting is quoted, with what is valid") {
    Fixture f;
    const std::vector<std::array<std::string, 4>> rows{
        {"select", "cases=hide", "\"cases\"", "valid settings: case"},
        {"select", "case=usr=root", "\"usr\" in \"usr=root\"", "user group program"},
        {"select", "case=user = root", "\"user\"", "KEY=VALUE"},
        {"select", "case=", "\"\"", "file=GLOB"},
        {"select", "case=user=", "\"user=\"", "no value"},
        {"select", "case=user=no-such-user", "\"no-such-user\"", "numeric id"},
        {"select", "case=edit=no", "\"edit=no\"", "edit=refuse"},
        {"select", "case=power=mains", "\"power=mains\"", "ac or battery"},
        {"select", "case=name=other", "\"name=other\"", "{stem}"},
        {"select", "case=name={stem}.{exp}", "{exp}", "{ext}"},
        {"select", "case=file=a file=b", "\"file\"", "twice"},
        {"select", "case=view=a.b", "\"a.b\"", "letters"},
        {"select", "case=cpu-load>80", "\"cpu-load>80\"", "0 to 1"},
        {"select", "case=cpu-load>0,8", "\"cpu-load>0,8\"", "0 to 1"},
        {"select", "case=bandwidth<1Mbit", "\"bandwidth<1Mbit\"", "K, M, G"},
        {"select", "case=cpu=\"a", "cpu=", "not closed"},
        {"select", "case=host=a\u00a0hide", "host=a", "no-break space"},
        {"redact", "trust-users=root", "\"trust-users\"", "trust-user"},
        {"redact", "trust-user=", "\"trust-user=\"", "no value"},
        {"redact", "trust-group=no-such-group", "\"no-such-group\"", "numeric id"},
        {"redact", "trust-cgroup=user.slice", "user.slice", "/system.slice"},
        {"redact", "trust-program=bin/cat", "\"bin/cat\"", "absolute"},
    };
    for (const auto& row : rows) {
        CHECK_THAT(error_of(EINVAL, [&] { (void)f.engine->check(binding_of(row[0], {row[1]})); }),
                   Contains("policy \"" + row[0] + "\": ") && Contains(row[2]) && Contains(row[3]));
    }
}

TEST_CASE("checking a binding resolves programs, and a stored one outlives its users") {
    Fixture f;
    f.write("real", "");
    std::filesystem::create_symlink("real", f.lower / "link");
    const std::string at = std::filesystem::canonical(f.lower);
    const Description redact =
        f.engine->check(binding_of("redact", {"trust-program=" + at + "/link2," + at + "/link"}));
    CHECK(redact.binding ==
          binding_of("redact", {"trust-program=" + at + "/link2," + at + "/real"}));
    CHECK_FALSE(redact.renames);
    const Description select =
        f.engine->describe(binding_of("select", {"case=user=gone view=tv hide"}));
    CHECK(select.renames);
    CHECK(select.views == Words{"all", "tv"});
}

TEST_CASE("redact trusts by each setting, and reads only that field") {
    const auto [setting, field] = GENERATE(table<std::string, std::uint32_t>({
        {"trust-user=trusted", QUFS_FIELD_USER},
        {"trust-user=root, 1001", QUFS_FIELD_USER},
        {"trust-group=team", QUFS_FIELD_GROUPS},
        {"trust-program=/usr/bin/cat", QUFS_FIELD_PROGRAM},
        {"trust-cgroup=/user.slice", QUFS_FIELD_CGROUP},
        {"trust-location=office", QUFS_FIELD_LOCATION},
    }));
    CAPTURE(setting);
    Fixture f;
    f.rule = binding_of("redact", {setting});
    f.write("app.env", "TOKEN=hunter2\n");
    const Listing masked{{"app.env", "TOKEN=REDACTED\n"}};

    f.machine.location = "office";
    const Answer trusted = f.resolve("app.env", kTrusted);
    CHECK(trusted.shown.at(0).wire.kind == QUFS_CONTENT_STORED);
    CHECK(trusted.shown[0].wire.edits_allowed == kAllEdits);
    CHECK(trusted.fields == field);
    CHECK(f.judge("new.env", {QUFS_EDIT_CREATE, "new.env"}, kTrusted).allowed);
    CHECK(f.see("app.env", kTrusted, "redacted") == masked);

    f.machine.location = "cafe";
    const Answer guest = f.resolve("app.env", kGuest);
    CHECK(listing_of(guest) == masked);
    CHECK(guest.shown[0].wire.edits_refused == kAllEdits);
    CHECK(guest.fields == field);
    CHECK_FALSE(f.judge("new.env", {QUFS_EDIT_CREATE, "new.env"}, kGuest).allowed);
    for (const char* view : {"raw", "all", "redacted"}) {
        CHECK(f.see("app.env", kGuest, view) == masked);
    }
}

TEST_CASE("redact without settings trusts nobody and reads no context") {
    Fixture f;
    f.rule = binding_of("redact");
    f.write(".env", "A=1\n");
    const Answer answer = f.resolve(".env", kRoot);
    CHECK(listing_of(answer) == Listing{{".env", "A=REDACTED\n"}});
    CHECK(answer.fields == 0);
}

TEST_CASE("redact asks a worker once for each caller, not for each file") {
    Fixture f;
    f.rule = binding_of("redact", {"trust-user=trusted"});
    f.write("a.env", "A=1\n");
    f.write("b.env", "B=2\n");
    f.resolve("a.env", kTrusted);
    const pid_t worker = Fixture::workers().at(0);
    ::kill(worker, SIGKILL);
    siginfo_t info{};
    REQUIRE(::waitid(P_PID, worker, &info, WEXITED | WNOWAIT) == 0);
    CHECK(f.see("b.env", kTrusted) == Listing{{"b.env", "B=2\n"}});
    CHECK(f.engine->statistics().workers_started == 1);
    CHECK(f.see("b.env", kGuest) == Listing{{"b.env", "B=REDACTED\n"}});
    f.rule = binding_of("redact", {"trust-user=guest"});
    CHECK(f.see("b.env", kTrusted) == Listing{{"b.env", "B=REDACTED\n"}});
}

TEST_CASE("redact guards a container's files and its policy file") {
    Fixture f;
    f.wrap("app.env.quFile", binding_of("redact", {"trust-user=trusted"}), {{"app.env", "A=1\n"}});
    CHECK(f.see("app.env.quFile") == Listing{{"app.env", "A=REDACTED\n"}});
    CHECK(f.see("app.env.quFile/app.env", kGuest, "raw") == Listing{{"app.env", "A=REDACTED\n"}});
    CHECK(f.resolve("app.env.quFile/.policy", kGuest, "raw").shown.at(0).wire.edits_refused ==
          kAllEdits);
}

TEST_CASE("every format is masked inside the sandbox") {
    Fixture f;
    f.rule = binding_of("redact", {"pattern=hunter[0-9]", "keys=secret"});
    const Listing files{{"a.ini", "[s]\nsecret=swordfish\n"},
                        {"a.json", R"({"secret": "swordfish", "n": 1.5})"},
                        {"a.yaml", "secret: swordfish\n"},
                        {"a.toml", "secret = 'swordfish'\nn = 1.5\nd = 2020-01-01\n"},
                        {"a.csv", "id,secret\n1,swordfish\n"},
                        {"a.xml", "<a><secret>swordfish</secret></a>"},
                        {"a.txt", "say hunter2\n"}};
    for (const auto& [name, bytes] : files) {
        f.write(name, bytes);
        CHECK_THAT(f.see(name).at(name),
                   Contains("REDACTED") && !Contains("swordfish") && !Contains("hunter2"));
    }
}

TEST_CASE("a file that redact cannot handle is withheld, with the cause logged") {
    Fixture f;
    f.rule = binding_of("redact");
    f.write("a\n.json", "{\"secret\": ");
    const bool is_too_large = GENERATE(false, true);
    if (is_too_large) {
        std::filesystem::resize_file(f.lower / "a\n.json", std::uint64_t{1} << 32U);
    }
    const Answer answer = f.resolve("a\n.json");
    CHECK(listing_of(answer) == Listing{{"a\n.json", kWithheld}});
    CHECK(answer.shown[0].wire.origin.flags == QUFS_WITNESS_WATCH);
    REQUIRE_FALSE(answer.shown[0].reason.empty());
    CHECK(f.log() == Words{"\"/a\\x0a.json\": policy \"redact\" withheld \"a\\x0a.json\": " +
                           answer.shown[0].reason});
}

}  // namespace qufs::policy::test
