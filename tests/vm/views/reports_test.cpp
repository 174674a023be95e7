// SPDX-License-Identifier: GPL-2.0-only
// What explain and status say agrees with what the mount does.
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {

TEST_CASE("reports: explain names the rule, what the caller gets, and why") {
    const Site site;
    site.put("service/app.env", original);
    site.put("service/readme", "plain");
    site.put("private/app.env", original);
    REQUIRE(result_of(::chmod((site / "private").c_str(), 0700)) == "ok");
    site.protect("service");
    site.make_qufile("song", {{"song.flac", "lossless"}, {"song.mp3", "lossy"}},
                     {"program=player file=*.mp3 name={stem}.mp3"});

    for (const Report& guest : {site.report({"explain", "service/app.env", "--user", "guest"}),
                                site.report({"explain", "service/app.env"}, guest_user)}) {
        CHECK(guest["/schema"] == "1");
        CHECK(guest["/kind"] == "implicit");
        CHECK(guest["/caller/user"] == "guest");
        CHECK(guest["/rule/directory"] == "/service");
        CHECK(guest["/rule/glob"] == "*.env");
        CHECK(guest["/policy"] == "redact");
        CHECK(guest["/context_read/0"] == "user");
        CHECK(guest["/shown/0/content"] == "generated");
        CHECK(guest["/shown/0/edits_refused/0"] == "open");
    }

    const Report trusted = site.report({"explain", "service/app.env", "--user", "trusted"});
    CHECK(trusted["/shown/0/content"] == "stored");
    CHECK(trusted["/shown/0/edits_refused/0"] == "absent");
    CHECK_THAT(site.mount.qufs({"explain", "service/app.env", "--user", "trusted"}),
               Contains("redact") && Contains("trust-user=trusted"));

    const Report player = site.report({"explain", "song", "--program", "/usr/bin/player"});
    CHECK(player["/kind"] == "explicit");
    CHECK(player["/shown/0/name"] == "song.mp3");
    CHECK(player["/shown/0/origin"] == "song.mp3");

    CHECK(site.report({"explain", "service/readme"})["/kind"] == "plain");
    CHECK(site.mount.try_qufs({"explain", "service/absent"}).status == 1);
    CHECK(site.mount.try_qufs({"explain", "private/app.env"}, guest_user).status == 1);
}

TEST_CASE("reports: status gives the daemon, the counters and the cache") {
    const Site site;
    site.put("app.env", original);
    site.protect();
    const Report cold = site.report({"status"});
    CHECK(cold["/healthy"] == "true");
    CHECK(cold["/source"] == site.lower.path().string());
    CHECK(cold["/lower_type"] == "ext4");
    CHECK(cold["/rules"] == "1");
    CHECK(cold["/cache/bytes"] == "0");
    CHECK(read_file("/proc/" + cold["/daemon/pid"] + "/comm") == "qufsd\n");

    REQUIRE(site.read(guest_user, "app.env") == masked);
    const Report warm = site.report({"status", "app.env"}, guest_user);
    CHECK(warm.number("/counters/upcalls") == cold.number("/counters/upcalls") + 1);
    CHECK(warm["/counters/upcall_failures"] == "0");
    CHECK(warm["/counters/cached_answers"] == "1");
    CHECK(warm.number("/cache/bytes") >= masked.size());

    // Outside any mount, and with no path, it reports on the mounts that there are.
    CHECK_THAT(must_run({"qufs", "status"}, {.directory = "/"}),
               Contains(site.mount.path().string()));
    const Outcome elsewhere = run({"qufs", "status", site.lower.path()});
    CHECK(elsewhere.status == 1);
    CHECK_THAT(elsewhere.err, Contains(site.lower.path().string()));
}

}  // namespace qufs::test
