// SPDX-License-Identifier: GPL-2.0-only
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include "io/file.hpp"
#include "io/json.hpp"
#include "io/log_file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "mount/isolate.hpp"
#include "mount/options.hpp"
#include "support.hpp"

namespace qufs::test {

TEST_CASE("quoting keeps UTF-8 and escapes whatever could forge a line") {
    CHECK(quote("café 日本") == "\"café 日本\"");
    CHECK(quote("a\nb\x1b[2J") == R"("a\x0ab\x1b[2J")");
    CHECK(quote(R"(say "x" \x41)") == R"("say \"x\" \\x41")");
    CHECK(printable("caf\xe9") == R"(caf\xe9)");
    CHECK(printable("\xc2\x9b") == R"(\xc2\x9b)");
    CHECK(printable("\xe2\x80\xa8") == R"(\xe2\x80\xa8)");
    for (const char* bad : {"\xc0\x80", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82", "\x80"}) {
        CHECK_FALSE(is_utf8(bad));
    }
    CHECK(is_utf8("\xf0\x9f\x98\x80"));
}

TEST_CASE("the logger writes one bounded line for each message") {
    RecordedLog log;
    log.logger.error("one\ntwo");
    CHECK(log.text == "one\\x0atwo\n");
    log.text.clear();
    log.logger.info(std::string(100'000, 'x'));
    CHECK(log.text == std::string(Logger::kMessageMax, 'x') + "...\n");
}

TEST_CASE("a full log file is set aside, and a deleted one comes back") {
    const Scratch scratch;
    LogFile file(scratch.path() / "run/1.log", 200);
    for (int line = 0; line < 20; ++line) {
        file.write(Severity::warning, "line " + std::to_string(line));
    }
    CHECK(scratch.list("run") == Strings{"1.log", "1.log.1"});
    CHECK(scratch.read("run/1.log").size() <= 200);
    CHECK_THAT(scratch.read("run/1.log"), Catch::EndsWith("Z warning: line 19\n"));
    CHECK((stat_at(scratch.fd(), "run/1.log")->st_mode & 0777) == 0600);

    std::filesystem::remove_all(scratch.path() / "run");
    file.write(Severity::error, "again");
    CHECK_THAT(scratch.read("run/1.log"), Contains("error: again"));
}

TEST_CASE("JSON carries any bytes") {
    std::string bytes;
    for (int byte = 0; byte < 256; ++byte) {
        bytes += static_cast<char>(byte);
    }
    CHECK(Json::parse(Json(bytes).compact()).string() == bytes);
    CHECK(Json::object({{"a", "\xff\x61"}, {"b", "é\"\n"}, {"c", true}, {"d", 1}, {"e", {}}})
              .compact() == R"({"a":{"hex":"ff61"},"b":"é\"\n","c":true,"d":1,"e":null})");
}

TEST_CASE("bad JSON is an error that names the cause") {
    CHECK_THROWS_WITH(Json::parse(std::string(100'000, '[')), Contains("nested"));
    CHECK_THROWS_WITH(Json::parse("{\"a\":\n"), Contains("line 2"));
    CHECK_THROWS_WITH(Json::parse(R"({"hex":"f"})"), Contains("hexadecimal"));
    CHECK_THROWS_WITH(Json::parse("1.5"), Contains("not an integer"));
    CHECK_THROWS_WITH(Json::parse("{}")["glob"], "\"glob\" is missing");
    CHECK_THROWS_WITH(Json::parse("3").string(), "expected a string but found an integer");
    CHECK(ERROR_OF(Json::parse(R"({"hex":1})")).code() == EBADMSG);
}

TEST_CASE("paths are compared by whole components") {
    CHECK(is_within("/a/b", "/a"));
    CHECK(is_within("/a", "/a"));
    CHECK(is_within("/a", "/"));
    CHECK_FALSE(is_within("/ab", "/a"));
    CHECK_FALSE(is_within("/", "/a"));
    CHECK(split_path("a/b//").name == "b");
    CHECK(split_path("/a").directory == "/");
    CHECK(split_path("a").directory == ".");
}

TEST_CASE("a failed replacement leaves the old contents") {
    const Scratch scratch;
    replace_file(scratch.fd(), "file", "old");
    std::filesystem::create_directory(scratch.path() / "file.new");
    CHECK(ERROR_OF(replace_file(scratch.fd(), "file", "new")).code() == EISDIR);
    CHECK(scratch.read("file") == "old");
}

TEST_CASE("the mount table is read with its escapes") {
    const auto mounts = parse_mount_table(
        "36 35 0:48 /sub /my\\040work\\134x rw shared:1 master:2 - qufs /srv rw\nshort line\n");
    REQUIRE(mounts.size() == 1);
    CHECK(mounts[0].parent == 35);
    CHECK(mounts[0].device == makedev(0, 48));
    CHECK(mounts[0].point == "/my work\\x");
    CHECK(mounts[0].type == "qufs");
    CHECK(mount_of(open_at(AT_FDCWD, "/proc/self", O_PATH).get())->type == "proc");
}

TEST_CASE("mount options: the last word wins") {
    const mount::Options options = mount::parse_options(
        "defaults,ro,nosuid,rw,noatime,strictatime,sync,x-systemd.automount,nofail,history=off,"
        "cache=\"/var/a,b\",,");
    CHECK(options.attributes_set == (MOUNT_ATTR_NOSUID | MOUNT_ATTR_STRICTATIME));
    CHECK((options.attributes_cleared & MOUNT_ATTR_RDONLY) != 0);
    CHECK(options.superblock_flags == Strings{"sync"});
    CHECK(options.history == "off");
    CHECK(options.cache == "/var/a,b");
    CHECK_FALSE(options.remount);
    CHECK(mount::reported_option("history=on,cache=/a\\054b\\040c", "cache") == "/a,b c");
    CHECK_FALSE(mount::reported_option("cachex=1", "cache"));
}

TEST_CASE("a mistyped mount option is quoted, with the valid ones") {
    CHECK_THROWS_WITH(mount::parse_options("ro,histroy=on"),
                      Contains("\"histroy=on\"") && Contains("history=on|off, store=PATH"));
    CHECK_THROWS_WITH(mount::parse_options("history=yes"), Contains("\"yes\"; valid: on, off"));
    CHECK_THROWS_WITH(mount::parse_options("durability=safe"), Contains("valid: relaxed, strict"));
    CHECK_THROWS_WITH(mount::parse_options("store=store"), Contains("needs an absolute path"));
    CHECK_THROWS_WITH(mount::parse_options("durability=strict,history=off"),
                      Contains("needs history=on"));
    CHECK_THROWS_WITH(mount::parse_options("views=root"), Contains("\"root\"; valid: all, admin"));
    CHECK_THROWS_WITH(mount::parse_options("ro=1"), Contains("\"ro=1\""));
    CHECK_THROWS_WITH(mount::parse_options("cache=tmp"), Contains("absolute path, not \"tmp\""));
    CHECK_THROWS_WITH(mount::parse_options("cache=\"/a"), Contains("unclosed quote"));
}

TEST_CASE("the daemon keeps only the mounts that it needs") {
    const auto needs = [](const char* point, const char* type) {
        return mount::is_needed({.root = "/", .point = point, .type = type}, {"/home/a/lib/qufs"});
    };
    CHECK(needs("/", "ext4"));
    CHECK(needs("/run", "tmpfs"));
    CHECK(needs("/etc/passwd", "tmpfs"));
    CHECK(needs("/home", "xfs"));
    CHECK_FALSE(needs("/run/media/stick", "vfat"));
    CHECK_FALSE(needs("/home/b", "nfs"));
    CHECK_FALSE(needs("/etc", "qufs"));
}

}  // namespace qufs::test
