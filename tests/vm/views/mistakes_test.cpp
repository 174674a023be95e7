// SPDX-License-Identifier: GPL-2.0-only
// A mistyped word is quoted back with the valid ones, and nothing changes.
#include <sys/vfs.h>

#include <qufs/types.h>

#include "site.hpp"

namespace qufs::test {
namespace {

struct Mistake {
    Command command;
    std::string quoted;
    Names valid;
};

void check_message(const Outcome& outcome, const Mistake& mistake) {
    CAPTURE(mistake.command, outcome);
    CHECK(outcome.out.empty());
    CHECK_THAT(outcome.err, Contains('"' + mistake.quoted + '"'));
    for (const std::string& word : mistake.valid) {
        CHECK_THAT(outcome.err, Contains(word));
    }
}

// Every name in the lower with its contents. Of the daemon's state that is only the documents and
// the cache, since it writes the rest in its own time.
std::map<Path, std::string> snapshot_of(const Lower& lower) {
    std::map<Path, std::string> files;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(lower.path())) {
        const std::string name = entry.path().lexically_relative(lower.path());
        if (!name.starts_with(".qufs/") || name.ends_with(".json") ||
            name.starts_with(".qufs/cache")) {
            files[name] = content_of(entry.path());
        }
    }
    return files;
}

}  // namespace

TEST_CASE("mistakes: a mistyped command, policy or setting is quoted and changes nothing") {
    const Site site;
    site.put("app.env", original);
    site.put("song.mp3", "lossy");
    site.protect();
    REQUIRE(site.read(guest_user, "app.env") == masked);
    const auto before = snapshot_of(site.lower);

    const std::vector<Mistake> refused{
        {{"rule", "add", ".", "*.env", "redcat"}, "redcat", {"redact", "select"}},
        {{"rule", "add", ".", "*.env", "../policies/select"}, "../policies/select", {"redact"}},
        {{"rule", "add", ".", "*.env", "redact", "trust-usr=guest"},
         "trust-usr",
         {"trust-user", "trust-group", "trust-program"}},
        {{"rule", "add", ".", "*.env", "redact", "trust-user=gust"}, "gust", {}},
        {{"rule", "add", ".", "*.env", "redact", "format=dotnev"}, "dotnev", {"dotenv", "json"}},
        {{"rule", "add", ".", "*.env", "select", "case=usr=guest"},
         "usr=guest",
         {"user", "location"}},
        {{"rule", "add", ".", "*.env", "select", "case=edit=never"},
         "edit=never",
         {"allow", "refuse"}},
        {{"rule", "add", ".", "*.[env", "redact"}, "*.[env", {}},
        {{"rule", "add", ".", "config/*.env", "redact"}, "config/*.env", {}},
        {{"rule", "add", "missing", "*.env", "redact"}, "missing", {}},
        {{"rule", "remove", ".", "*.evn"}, "*.evn", {"*.env"}},
        {{"wrap", "song", "selcet", "song.mp3"}, "selcet", {"redact", "select"}},
        {{"wrap", "song", "select", "song.mp3", "--set", "cse=hide"}, "cse", {"case"}},
        {{"wrap", "song", "select", "song.mp3", "song.ogg"}, "song.ogg", {}},
        {{"context", ".", "set", "powr", "ac"}, "powr", {"power", "location"}},
        {{"context", ".", "set", "power", "mains"}, "mains", {"ac", "battery"}},
        {{"config", ".", "set", "cache-sise", "1M"}, "cache-sise", {"cache-size"}},
    };
    for (const Mistake& mistake : refused) {
        const Outcome outcome = site.mount.try_qufs(mistake.command);
        check_message(outcome, mistake);
        CHECK(outcome.status == 1);
    }

    const std::vector<Mistake> misused{
        {{"rules", "list"}, "rules", {"status", "explain"}},
        {{"rule", "delete", ".", "*.env"}, "delete", {"add", "list", "remove"}},
        {{"rule", "remove", ".", "*.env", "--dry-rnu"}, "--dry-rnu", {"--dry-run"}},
    };
    for (const Mistake& mistake : misused) {
        const Outcome outcome = site.mount.try_qufs(mistake.command);
        check_message(outcome, mistake);
        CHECK(outcome.status == 2);
    }

    const Outcome scripted = site.mount.try_qufs({"rule", "add", ".", "*", "redcat", "--json"});
    CHECK_THAT(Report(scripted.out)["/error/message"], Contains("\"redcat\""));

    CHECK(snapshot_of(site.lower) == before);
    CHECK(site.read(guest_user, "app.env") == masked);
}

TEST_CASE("mistakes: a mistyped mount option is quoted, and nothing is mounted") {
    const Lower lower;
    const std::vector<Mistake> mistakes{
        {{"-o", "histroy=off"}, "histroy=off", {"history", "cache"}},
        {{"-o", "history=no"}, "no", {"on", "off"}},
    };
    for (const Mistake& mistake : mistakes) {
        Command command{"mount", "-t", "qufs", lower.path(), lower.path()};
        command.insert(command.end(), mistake.command.begin(), mistake.command.end());
        const Outcome outcome = run(command);
        check_message(outcome, mistake);
        CHECK(outcome.status != 0);
    }
    struct statfs mounted {};
    REQUIRE(result_of(::statfs(lower.path().c_str(), &mounted)) == "ok");
    CHECK(mounted.f_type != QUFS_SUPER_MAGIC);
    CHECK(list_names(lower.path()).empty());
}

TEST_CASE("mistakes: a bad policy file fails only its own quFile, and can be corrected") {
    const Site site;
    site.make_qufile("song", {{"song.mp3", "lossy"}}, {"file=*"});
    site.make_qufile("tune", {{"tune.mp3", "fine"}}, {"file=*"});
    write_file(site / "song.quFile/.policy", "version = 1\npolicy = 'selcet'\n");

    CHECK(site.read(guest_user, "song") == "EIO");
    CHECK(site.read(guest_user, "song.quFile/song.mp3") == "EIO");
    CHECK(site.read(guest_user, "tune") == "fine");
    CHECK_THAT(site.list(guest_user), Catch::Matchers::VectorContains(std::string("tune")));
    const Names logged = lines_with(site.mount.daemon_log(), "\"selcet\"");
    REQUIRE_FALSE(logged.empty());
    CHECK_THAT(logged[0], Contains("song.quFile") && Contains("select"));

    write_file(site / "song.quFile/.policy", "version = 1\npolicy = 'select'\n");
    CHECK(site.read(guest_user, "song") == "lossy");
}

}  // namespace qufs::test
