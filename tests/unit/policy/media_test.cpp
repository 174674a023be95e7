// SPDX-License-Identifier: GPL-2.0-only
// The media policies on made-up contexts, with real files that other programs then judge.
#include <qufs/policy.h>

#include <array>
#include <cstdio>

#include "fixture.hpp"
#include "io/file.hpp"
#include "media/pictures.hpp"
#include "testing.hpp"

namespace qufs::policy::test {
namespace {

using qufs::test::JpegKind;
using qufs::test::make_jpeg;
using qufs::test::with_comment;

std::string sample(const std::string& name) {
    return try_read(qufs::test::build_dir() / "tests/samples" / name).value();
}

struct Media : Fixture {
    explicit Media(const std::string& policy, const Words& settings = {}) {
        rule = binding_of(policy, settings);
    }

    // What a program prints, errors included, of these bytes. It must succeed.
    std::string judged_by(const std::string& program, const std::string& bytes) const {
        write("../judged", bytes);
        // NOLINTBEGIN(bugprone-command-processor): the commands are this file's own.
        FILE* output =
            ::popen((program + " '" + (root / "judged").native() + "' 2>&1").c_str(), "r");
        // NOLINTEND(bugprone-command-processor)
        std::string text = read_all(::fileno(output), 1U << 24U, program);
        CHECK(::pclose(output) == 0);
        return text;
    }
    std::string described(const std::string& bytes) const {
        CHECK(judged_by("ffmpeg -nostdin -v error -f null - -i", bytes).empty());
        return judged_by("ffprobe -v error -show_streams -show_format", bytes);
    }
    Words names(const std::string& path, const std::string& view = "") {
        Words found;
        for (const Shown& shown : resolve(path, kGuest, view, true).shown) {
            found.emplace_back(shown.wire.name);
        }
        return found;
    }
    std::string refusal_of(const Words& settings) {
        return error_of(EINVAL,
                        [&] { std::ignore = engine->check(binding_of(rule.policy, settings)); });
    }
};

double mean_difference(const std::string& one, const std::string& other) {
    REQUIRE(one.size() == other.size());
    double sum = 0;
    for (std::size_t at = 0; at < one.size(); ++at) {
        sum +=
            std::abs(static_cast<unsigned char>(one[at]) - static_cast<unsigned char>(other[at]));
    }
    return sum / static_cast<double>(one.size());
}

const Words kLevels{"high", "medium", "low", "lowest"};

}  // namespace

TEST_CASE("fidelity keeps the picture and its metadata in each kind of JPEG") {
    Media f("fidelity");
    const std::string original = make_jpeg(
        1, GENERATE(JpegKind::colour, JpegKind::progressive, JpegKind::grey, JpegKind::cmyk));
    f.write("A.JPEG", original);
    const std::string pixels = f.judged_by("djpeg", original);
    std::size_t size = original.size();
    for (const std::string& level : kLevels) {
        const std::string poorer = f.see("A.JPEG", kGuest, level).at("A.JPEG");
        CHECK(poorer.size() < std::exchange(size, poorer.size()));
        CHECK(poorer.find(qufs::test::exif_segment()) == 2);
        CHECK_THAT(poorer.substr(0, 100), Contains(qufs::test::kComment));
        CHECK(mean_difference(f.judged_by("djpeg", poorer), pixels) < 24);
    }
}

TEST_CASE("fidelity shows the original of what is not a whole JPEG, after one try") {
    Media f("fidelity");
    const std::string bytes = GENERATE(make_jpeg().substr(0, 90'000), make_jpeg().substr(0, 30),
                                       make_jpeg(1, JpegKind::progressive).substr(0, 90'000),
                                       std::string("\x89PNG\r\n"), sample("lean.mp3"));
    f.write("a.jpg", bytes);
    CHECK(f.see("a.jpg", kGuest, "low").at("a.jpg") == bytes);
    CHECK(f.see("a.jpg", kGuest, "low").at("a.jpg") == bytes);
    CHECK(f.engine->statistics().generations == 1);
    CHECK(f.engine->statistics().failed.at(0).path == "/a.jpg");
    f.write("a.jpg", make_jpeg());
    CHECK(f.see("a.jpg", kGuest, "low").at("a.jpg").size() < make_jpeg().size());
    CHECK(f.engine->statistics().failed.empty());
}

TEST_CASE("fidelity chooses the best that is cached or can arrive in time") {
    Media f("fidelity");
    const std::string original = make_jpeg();
    f.wrap("a.jpg.quFile", binding_of("fidelity", {"deadline=500ms"}), {{"a.jpg", original}});
    CHECK(f.stock("a.jpg.quFile", 0).files == 4);
    std::vector<std::size_t> sizes{original.size()};
    for (const std::string& level : kLevels) {
        sizes.push_back(f.see("a.jpg.quFile", kGuest, level).at("a.jpg").size());
    }
    f.go_remote(0);
    const auto seen_at = [&](double bandwidth) {
        f.machine.bandwidth = bandwidth;
        return f.see("a.jpg.quFile").at("a.jpg").size();
    };
    f.machine.latency_ms = 250;
    for (std::size_t level = 0; level < sizes.size(); ++level) {
        f.engine->drop("/", true);
        CHECK(seen_at(4.0 * static_cast<double>(sizes[level])) == sizes[level]);
        f.engine->drop("/", true);
        CHECK(seen_at(3.9 * static_cast<double>(sizes[level])) ==
              sizes[std::min<std::size_t>(level + 1, 4)]);
    }
    CHECK(f.engine->statistics().generations == 0);
    CHECK(seen_at(4.0 * static_cast<double>(sizes[2])) == sizes[2]);
    CHECK(seen_at(1) == sizes[2]);
    f.machine.link_is_stale = true;
    f.server.measured.bandwidth = 1e9;
    CHECK(seen_at(1) == original.size());
    f.machine.link_is_stale = false;
    f.stock("a.jpg.quFile", QUFS_CALL_REQUESTED);
    CHECK(seen_at(1) == original.size());
}

TEST_CASE("fidelity does not fetch an original in order to show less of it") {
    Media f("fidelity");
    f.write("a.jpg", make_jpeg());
    f.go_remote(1000);
    CHECK(f.see("a.jpg").at("a.jpg") == make_jpeg());
    CHECK(f.server.bytes == 0);
    CHECK(f.stock("a.jpg", QUFS_CALL_OPENED).files == 5);
    CHECK(f.server.bytes == make_jpeg().size());
    CHECK(f.see("a.jpg").at("a.jpg") == make_jpeg());
}

TEST_CASE("a container's shared file counts only for the state that it was made from") {
    Media f("fidelity");
    f.wrap("a.jpg.quFile", f.rule, {{"a.jpg", make_jpeg()}});
    f.stock("a.jpg.quFile", 0);
    const std::string poorer = f.see("a.jpg.quFile", kGuest, "low").at("a.jpg");
    f.write("a.jpg.quFile/a.jpg", with_comment(make_jpeg(), "taken at dusk"));
    CHECK(f.see("a.jpg.quFile", kGuest, "low").at("a.jpg") ==
          with_comment(poorer, "taken at dusk"));
    f.stock("a.jpg.quFile", 0);
    const auto entries = list_directory(open_at(AT_FDCWD, f.lower / "a.jpg.quFile", O_PATH).get());
    CHECK(entries.size() == 6);
    for (const DirectoryEntry& entry : entries) {
        if (entry.name.starts_with(QUFS_SHARED_PREFIX)) {
            f.write("a.jpg.quFile/" + entry.name, std::string(999, 's'));
        }
    }
    f.engine->drop("/", true);
    CHECK(f.see("a.jpg.quFile", kGuest, "low").at("a.jpg") ==
          with_comment(poorer, "taken at dusk"));
}

TEST_CASE("availability lists media by the bit rate that ffprobe finds") {
    Media f("availability");
    const std::string name =
        GENERATE("rich.mp3", "lean.mp3", "varying.mp3", "deep.flac", "song.ogg", "song.opus",
                 "song.m4a", "song.wav", "film.avi", "film.mkv", "film.mp4", "upright.mov");
    INFO(name);
    f.write("a.x", sample(name));
    const double rate =
        std::stod(f.judged_by("ffprobe -v error -show_entries format=bit_rate -of csv=p=0",
                              sample(name))) /
        8;
    CHECK(f.names("a.x") == Words{"a.x"});
    f.go_remote(rate * 1.05);
    CHECK(f.names("a.x") == Words{"a.x"});
    f.machine.bandwidth = rate * 0.95;
    CHECK(f.names("a.x").empty());
    CHECK(f.names("a.x", "all") == Words{"a.unavailable.x"});
    CHECK(f.names("a.x", "raw") == Words{"a.x"});
    CHECK(f.stock("a.x", 0).files == 0);
    CHECK(f.stock("a.x", QUFS_CALL_OPENED).files == 1);
    CHECK(f.names("a.x") == Words{"a.x"});
}

TEST_CASE("availability hides nothing whose bit rate is unknown, however it is cut") {
    Media f("availability", {"margin=2"});
    f.go_remote(1);
    f.write("a.mp3", std::string(9000, 'x'));
    CHECK(f.names("a.mp3") == Words{"a.mp3"});
    for (const char* name :
         {"rich.mp3", "deep.flac", "song.ogg", "song.wav", "film.avi", "film.mkv", "film.mp4"}) {
        for (std::size_t size = 0; size < 600; size += 7) {
            f.write("a.mp3", sample(name).substr(0, size));
            CHECK(f.names("a.mp3", "all").size() == 1);
        }
    }
}

TEST_CASE("power makes its copy on mains and shows it on battery, with the tags") {
    Media f("power");
    const std::string name = GENERATE("rich.mp3", "deep.flac", "song.ogg", "song.m4a");
    f.write("a.X", sample(name));
    f.machine.power = "battery";
    CHECK(f.stock("a.X", QUFS_CALL_OPENED).files == 0);
    CHECK(f.names("a.X") == Words{"a.X"});
    f.machine.power = "ac";
    REQUIRE(f.stock("a.X", 0).failures.empty());
    CHECK(f.names("a.X") == Words{"a.X"});
    f.machine.power = "battery";
    CHECK_THAT(f.described(f.see("a.X").at("a.wav")),
               Contains(name == "deep.flac" ? "pcm_s24le" : "pcm_s16le") &&
                   Contains("title=Tïtle") && Contains("artist=Artist"));
    f.write("a.wav", "another file");
    CHECK(f.see("a.X") == Listing{{"a.X", sample(name)}});
}

TEST_CASE("power's copies displace nothing, and are evicted first") {
    Media f("power", {"keep-name=yes"});
    f.go_remote(1e9);
    f.engine->set_limits({700'000, std::chrono::seconds(60), std::chrono::seconds(60)});
    for (const char* name : {"a.mp3", "b.mp3", "c.mp3", "d.mp3"}) {
        f.write(name, sample("lean.mp3"));
    }
    const auto contents = [&] {
        Words all;
        for (const CachedFile& file : f.engine->cached("/")) {
            all.push_back(file.path + ' ' + file.content);
        }
        std::ranges::sort(all);
        return all;
    };
    f.stock("a.mp3", QUFS_CALL_OPENED);
    CHECK(f.stock("b.mp3", QUFS_CALL_OPENED).failures.empty());
    CHECK(contents() == Words{"/a.mp3 ", "/a.mp3 power wav", "/b.mp3 "});
    f.machine.power = "battery";
    CHECK(f.see("a.mp3").at("a.mp3").starts_with("RIFF"));
    f.stock("c.mp3", QUFS_CALL_OPENED);
    f.stock("d.mp3", QUFS_CALL_OPENED);
    CHECK(contents() == Words{"/a.mp3 ", "/b.mp3 ", "/c.mp3 ", "/d.mp3 "});
    f.go_remote(1e9);
    CHECK(contents() == Words{"/a.mp3 ", "/b.mp3 ", "/c.mp3 ", "/d.mp3 "});
}

TEST_CASE("power leaves alone audio that is cut short or mislabelled") {
    Media f("power");
    const std::string bytes =
        GENERATE(sample("rich.mp3").substr(0, 99'000), make_jpeg(), std::string("text\n"));
    f.write("a.mp3", bytes);
    CHECK(f.stock("a.mp3", 0).failures.size() == 1);
    f.machine.power = "battery";
    CHECK(f.see("a.mp3") == Listing{{"a.mp3", bytes}});
    CHECK(f.engine->statistics().failed.size() == 1);
}

TEST_CASE("platform encodes for the first profile that suits, and caches the machine's") {
    Media f("platform",
            {"profile=program=vi format=original", "profile=program=cat format=WebM rate=200k",
             "profile=machine=aarch64 format=mkv height=48p", "profile=format=mp4"});
    f.write("a.AVI", sample("film.avi"));
    f.write("b.MP4", sample("film.mp4"));
    f.write("c.mov", sample("upright.mov"));
    CHECK(f.names("a.AVI") == Words{"a.mp4"});
    CHECK(f.engine->statistics().generations == 0);
    CHECK(f.see("a.AVI", kRoot) == Listing{{"a.AVI", sample("film.avi")}});
    CHECK(f.see("b.MP4") == Listing{{"b.MP4", sample("film.mp4")}});
    CHECK_THAT(f.described(f.see("c.mov").at("c.mp4")),
               Contains("width=96\nheight=160") && !Contains("rotation=") &&
                   Contains("codec_name=aac") && Contains("title=Tïtle"));
    CHECK_THAT(f.described(f.see("a.AVI", kTrusted).at("a.webm")),
               Contains("vp9") && Contains("opus") && Contains("Tïtle"));
    CHECK_FALSE(f.judge("a.AVI", {QUFS_EDIT_REMOVE, "a.mp4"}).allowed);

    f.engine->drop("/", true);
    f.machine.machine = "aarch64";
    f.go_remote(1e9);
    CHECK(f.stock("a.AVI", QUFS_CALL_REQUESTED).files == 1);
    CHECK(f.engine->cached("/").at(0).content == "platform mkv 48p");
    CHECK_THAT(f.described(f.see("a.AVI").at("a.mkv")), Contains("width=80\nheight=48"));
}

TEST_CASE("platform shows the original of video that is cut short or mislabelled") {
    Media f("platform", {"profile=format=webm"});
    const std::string bytes = GENERATE(
        sample("film.mp4").substr(0, 9000), sample("upright.mov").substr(0, 9000),
        sample("film.mkv").substr(0, 9000), sample("film.avi").substr(0, 9000), make_jpeg());
    f.write("a.mp4", bytes);
    CHECK(f.see("a.mp4") == Listing{{"a.mp4", bytes}});

    // Only ffmpeg can tell with this one, which also must not get to read the file that it names.
    f.write("../film.mp4", sample("film.mp4"));
    const std::string list = "ffconcat version 1.0\nfile " + (f.root / "film.mp4").native() + '\n';
    f.write("b.ts", list);
    CHECK(f.see("b.ts") == Listing{{"b.webm", list}});
    CHECK(f.see("b.ts") == Listing{{"b.ts", list}});
}

TEST_CASE("the media policies say what is wrong with a setting") {
    CHECK_THAT(Media("fidelity").refusal_of({"deadline=soon"}), Contains("such as 2s"));
    CHECK_THAT(Media("fidelity").refusal_of({"deadline=nan"}), Contains("such as 2s"));
    CHECK_THAT(Media("fidelity").refusal_of({"deadline=1", "deadline=2"}), Contains("twice"));
    CHECK_THAT(Media("availability").refusal_of({"margins=2"}), Contains("margin, cache-played"));
    CHECK_THAT(Media("power").refusal_of({"keep-name=true"}), Contains("yes, no"));
    Media f("platform");
    CHECK_THAT(f.refusal_of({"format=mp4"}), Contains("profile='"));
    CHECK_THAT(f.refusal_of({"profile=format=avi"}), Contains("mp4, webm, mkv"));
    CHECK_THAT(f.refusal_of({"profile=height=720;ls"}), Contains("number of lines"));
    CHECK_THAT(f.refusal_of({"profile=rate=2"}), Contains("800k"));
    CHECK_THAT(f.refusal_of({"profile="}), Contains("height=LINES"));
}

}  // namespace qufs::policy::test
