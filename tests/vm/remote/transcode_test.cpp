// SPDX-License-Identifier: GPL-2.0-only
// The policies that run ffmpeg.
#include <csignal>

#include "io/file.hpp"
#include "remote/site.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;
using Names = std::vector<std::string>;

// The guest has no other.
std::vector<pid_t> transcoders() {
    std::vector<pid_t> found;
    for (const auto& entry : fs::directory_iterator("/proc")) {
        if (try_read(entry.path() / "cmdline").value_or("").starts_with("ffmpeg")) {
            found.push_back(std::stoi(entry.path().filename()));
        }
    }
    return found;
}

pid_t hold_transcoder() {
    std::vector<pid_t> found;
    REQUIRE(eventually([&] { return !(found = transcoders()).empty(); }));
    checked(::kill(found.front(), SIGSTOP), "stop ffmpeg");
    return found.front();
}

}  // namespace

TEST_CASE("on a cold cache every program agrees on a transcoded file at the first try") {
    const Export shared;
    shared.plant("films/film.AVI", sample("film.avi"), 0600);
    shared.plant("films/cut.mkv", sample("film.mkv").substr(0, 9000));
    shared.plant("films/photo.jpg", make_jpeg());
    const Machine machine(shared, "4.2");
    machine.mount.qufs({"rule", "add", "films", "*", "platform",
                        "profile=program=wc format=original", "profile=format=mp4 height=48"});
    machine.mount.qufs({"rule", "add", "films", "*.jpg", "fidelity"});
    const Path out = open_directory_for_all(scratch_directory() / "out");
    const auto cold = [&](const std::string& script) {
        machine.mount.qufs({"cache", "drop", "."});
        return shell(script, {.user = trusted_user,
                              .directory = machine / "films.quFile.low",
                              .environment = {"OUT=" + out.native()}});
    };
    CHECK(list_names(machine / "films") == Names{"cut.mkv", "film.mp4", "photo.jpg"});
    CHECK(report_of(machine.mount, {"status"}).number("/policies/generations") == 0);

    const std::string sizes = cold("stat -c %s film.mp4 photo.jpg");
    cold("cat film.mp4 >$OUT/film.mp4; cat photo.jpg >$OUT/photo.jpg");
    cold("mkdir $OUT/tar; tar -c . | tar -xC $OUT/tar");
    cold("rsync -a ./ $OUT/rsync");
    CHECK(sizes == std::to_string(fs::file_size(out / "film.mp4")) + '\n' +
                       std::to_string(fs::file_size(out / "photo.jpg")) + '\n');
    for (const char* copy : {"tar", "rsync"}) {
        CHECK(read_file(out / copy / "film.mp4") == read_file(out / "film.mp4"));
        CHECK(read_file(out / copy / "photo.jpg") == read_file(out / "photo.jpg"));
        CHECK(read_file(out / copy / "cut.mkv") == read_file(shared.disk / "films/cut.mkv"));
    }
    CHECK(fs::file_size(out / "photo.jpg") < make_jpeg().size() / 2);
    CHECK_THAT(
        must_run({"ffprobe", "-v", "error", "-show_streams", "-show_format", out / "film.mp4"}),
        Contains("codec_name=h264") && Contains("height=48") && Contains("TAG:title=Tïtle"));
    CHECK(must_run({"wc", "-c", "films/film.AVI"},
                   {.user = trusted_user, .directory = machine.mount.path()}) ==
          std::to_string(sample("film.avi").size()) + " films/film.AVI\n");

    // The encoding is cached, and not the original that it was made from.
    const Report cached = report_of(machine.mount, {"cache", "list", "films/film.mp4"});
    CHECK(cached["/files/0/content"] == "platform mp4 48p");
    CHECK(cached["/files/1/content"] == "absent");
}

TEST_CASE("a slow transcode holds up no other name, and a failed one leaves the original") {
    const Lower lower;
    write_file(lower / "film.avi", sample("film.avi"));
    write_file(lower / "second.avi", sample("film.avi"));
    write_file(lower / "app.env", "KEY=secret\n");
    Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.avi", "platform"});
    mount.qufs({"rule", "add", ".", "*.env", "redact"});
    mount.qufs({"config", ".", "set", "generator-programs", "1"});
    Task first = start_as(guest_user, [&] { return read_file(mount / "film.mp4"); });
    const pid_t transcoder = hold_transcoder();
    std::optional second =
        start_as(guest_user, [&] { return fs::file_size(mount / "second.mp4"); });
    REQUIRE(comes_to_wait_in(second->pid(), "qufs_upcall_run"));

    write_file(mount / "new", "text");
    fs::rename(mount / "new", mount / "renamed");
    CHECK(read_file(mount / "app.env") == "KEY=REDACTED\n");
    CHECK(list_names(mount.path()) == Names{"app.env", "film.mp4", "renamed", "second.mp4"});
    fs::remove(mount / "renamed");
    CHECK(transcoders() == std::vector{transcoder});

    const Path process = "/proc/" + std::to_string(transcoder);
    CHECK(list_names(process / "root") == Names{"etc", "lib", "lib64", "proc", "usr"});
    CHECK_THAT(read_file(process / "status"), Contains("Seccomp:\t2") &&
                                                  Contains("CapEff:\t0000000000000000") &&
                                                  !Contains("Uid:\t0"));

    checked(::kill(transcoder, SIGKILL), "kill ffmpeg");
    CHECK(first.join() == sample("film.avi"));
    CHECK_THAT(mount.qufs({"status"}), Contains("not converted") && Contains("/film.avi"));

    // Nor does one hold up an unmount.
    hold_transcoder();
    second.reset();
    mount.unmount();
    CHECK(transcoders().empty());
}

TEST_CASE("audio is uncompressed on mains power, for use on battery") {
    const Lower lower;
    const Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.mp3", "power"});
    mount.qufs({"context", ".", "set", "power", "battery"});
    write_file(mount / "song.MP3", sample("lean.mp3"));
    mount.qufs({"cache", "fetch", "."});
    CHECK(list_names(mount.path()) == Names{"song.MP3"});
    CHECK(report_of(mount, {"status"}).number("/policies/generations") == 0);

    mount.qufs({"context", ".", "set", "power", "ac"});
    REQUIRE(comes_to_cache(mount, 1));
    CHECK(list_names(mount.path()) == Names{"song.MP3"});
    mount.qufs({"context", ".", "set", "power", "battery"});
    CHECK(list_names(mount.path()) == Names{"song.wav"});
    CHECK(read_file(mount / "song.wav").substr(8, 4) == "WAVE");
    CHECK(report_of(mount, {"cache", "list"})["/files/0/evict"] == "first");

    mount.qufs({"cache", "drop", "song.wav"});
    CHECK(list_names(mount.path()) == Names{"song.MP3"});
    CHECK(read_file(mount / "song.MP3") == sample("lean.mp3"));
}

}  // namespace qufs::test
