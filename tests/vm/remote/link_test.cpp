// SPDX-License-Identifier: GPL-2.0-only
// A link that slows down, fails and recovers. Nothing tells qufs so.
#include "remote/site.hpp"

namespace qufs::test {

using Catch::Contains;
using Names = std::vector<std::string>;

TEST_CASE("fidelity and availability follow the bandwidth down and up") {
    Export shared;
    const std::string photo = make_jpeg();
    shared.plant("photos/own.jpg", make_jpeg(2));
    shared.plant("music/rich.mp3", sample("rich.mp3"));
    shared.plant("music/played.MP3", sample("rich.mp3"));
    shared.plant("music/lean.mp3", sample("lean.mp3"));
    const Machine near(shared, "4.2");
    const Machine far(shared, "4.1");
    far.mount.qufs({"rule", "add", "photos", "*.jpg", "fidelity"});
    far.mount.qufs({"rule", "add", "music", "*.mp3", "availability"});

    // One client makes the poorer representations, and leaves them on the server for the other.
    as_user(trusted_user, [&] { write_file(near / "photos/shared.jpg", photo); });
    near.mount.qufs({"wrap", "photos/shared.jpg", "fidelity", "photos/shared.jpg"}, trusted_user);
    near.mount.qufs({"cache", "fetch", "photos/shared.jpg"});
    REQUIRE(list_names(shared.disk / "photos/shared.jpg.quFile").size() == 6);

    const Names all{"lean.mp3", "played.MP3", "rich.mp3"};
    CHECK(list_names(far / "music") == all);
    CHECK(fs::file_size(far / "photos/shared.jpg") == photo.size());
    CHECK(read_file(far / "photos/own.jpg") == make_jpeg(2));
    CHECK(read_file(far / "music/played.MP3") == sample("rich.mp3"));
    REQUIRE(comes_to_cache(far.mount, 5));
    far.forget_pages();

    shared.server.shape("rate 200kbit");
    CHECK(eventually([&] { return list_names(far / "music") == Names{"lean.mp3", "played.MP3"}; }));
    CHECK(list_names(far / "music.quFile.all") ==
          Names{"lean.mp3", "played.MP3", "rich.unavailable.mp3"});
    REQUIRE(eventually([&] { return fs::file_size(far / "photos/shared.jpg") < photo.size(); }));
    const std::uint64_t generations =
        report_of(far.mount, {"status"}).number("/policies/generations");
    const std::string poorer = read_file(far / "photos/shared.jpg");
    CHECK(poorer.size() < 25'000);
    CHECK(must_run({"djpeg"}, {.input = poorer}).starts_with("P6\n640 480\n"));
    const Report status = report_of(far.mount, {"status"});
    CHECK(status.number("/policies/generations") == generations);
    CHECK(status.number("/server/bandwidth") > 10'000);
    CHECK(status.number("/server/bandwidth") < 35'000);
    REQUIRE(eventually([&] { return fs::file_size(far / "photos/own.jpg") < photo.size() / 2; }));

    // The kernel's answers may lapse meanwhile, and a new one may measure the link again.
    CHECK(eventually([&] {
        const std::uint64_t before = far.client.calls("READ");
        CHECK(read_file(far / "music/played.MP3") == sample("rich.mp3"));
        CHECK(read_file(far / "photos/own.jpg").size() < photo.size() / 2);
        return far.client.calls("READ") == before;
    }));

    shared.server.shape("");
    CHECK(eventually([&] { return list_names(far / "music") == all; }));
    CHECK(eventually([&] { return read_file(far / "photos/shared.jpg") == photo; }));
    CHECK(eventually([&] { return read_file(far / "photos/own.jpg") == make_jpeg(2); }));
    near.mount.qufs({"unwrap", "photos/shared.jpg"}, trusted_user);
    CHECK(list_names(shared.disk / "photos") == Names{"own.jpg", "shared.jpg"});
}

TEST_CASE("status answers while the server is unreachable, and all resumes") {
    Export shared;
    shared.plant("app.env", "KEY=secret\n");
    shared.plant("notes", "old");
    shared.plant("large", pattern(4 * kMiB));
    const Machine machine(shared, "4.2");
    machine.mount.qufs({"rule", "add", ".", "*.env", "redact"});
    const pid_t daemon = machine.mount.daemon_pid();
    shared.server.shape("rate 800kbit");
    Process fetch({"qufs", "cache", "fetch", machine / "large"});
    const auto status = [&] {
        return Report(must_run({"qufs", "status", "--json", machine.mount.path()}));
    };
    REQUIRE(eventually([&] { return status().number("/cache/backlog") == 1; }));

    shared.server.shape("loss 100%");
    Task reader = start_as(guest_user, [&] { return read_file(machine / "app.env"); });
    Task writer = start_as(trusted_user, [&] { write_file(machine / "notes", "new"); });
    for (int round = 0; round < 3; ++round) {
        const Report down = status();
        CHECK(down["/daemon/state"] == "running");
        CHECK(down["/server/reachable"] == "false");
        CHECK(down["/healthy"] == "false");
        CHECK_THAT(down["/problems/0/message"], Contains("server does not answer"));
    }
    CHECK_THAT(must_run({"qufs", "context", machine.mount.path()}), Contains("power"));
    CHECK_THAT(must_run({"qufs", "config", machine.mount.path()}), Contains("cache-size"));
    CHECK_THAT(must_run({"qufs", "cache", "list", machine.mount.path()}), Contains("nothing"));

    shared.server.shape("");
    CHECK(reader.join() == "KEY=REDACTED\n");
    writer.join();
    CHECK(fetch.wait().status == 0);
    CHECK(read_file(shared.disk / "notes") == "new");
    CHECK(machine.mount.qufs({"cat", "notes", "--version", "1"}) == "old");
    CHECK(status()["/healthy"] == "true");
    CHECK(machine.mount.daemon_pid() == daemon);
}

}  // namespace qufs::test
