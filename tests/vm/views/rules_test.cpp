// SPDX-License-Identifier: GPL-2.0-only
// Which rule governs a file, who may change the rules, and how they follow their directories.
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {

TEST_CASE("rules: the deepest directory wins, then the latest rule, and they outlast the mount") {
    Site site;
    for (const char* name :
         {"app.env", ".env", "LOUD.ENV", "example.env", "app.env.txt", "public/app.env",
          "public/deeper/app.env", "publicity/app.env", "directory.env/readme"}) {
        site.put(name, original);
    }
    site.add_rule("public", "*", "select");
    site.protect();
    site.add_rule(".", "example.*", "select");

    const auto check_verdicts = [&] {
        for (const char* name : {"app.env", ".env", "LOUD.ENV", "publicity/app.env"}) {
            CAPTURE(name);
            CHECK(site.read(guest_user, name) == masked);
        }
        for (const char* name : {"example.env", "app.env.txt", "public/app.env",
                                 "public/deeper/app.env", "directory.env/readme"}) {
            CAPTURE(name);
            CHECK(site.read(guest_user, name) == original);
        }
    };
    check_verdicts();
    const std::string listed = site.mount.qufs({"rule", "list", "--json"});
    site.mount.remount();
    check_verdicts();
    CHECK(site.mount.qufs({"rule", "list", "--json"}) == listed);
}

TEST_CASE("rules: only an administrator changes rules, context or configuration") {
    const Site site;
    site.put("mine/app.env", original);
    site.protect();
    REQUIRE(result_of(::chown((site / "mine").c_str(), guest_user.uid, guest_user.gid)) == "ok");
    const std::string rules = read_file(site.lower / ".qufs/rules.json");

    for (const Command& command : {Command{"rule", "add", "mine", "*.env", "select"},
                                   Command{"rule", "remove", ".", "*.env"},
                                   Command{"context", ".", "set", "location", "office"},
                                   Command{"config", ".", "set", "cache-size", "1M"},
                                   Command{"explain", "mine/app.env", "--user", "trusted"}}) {
        CAPTURE(command);
        const Outcome refused = site.mount.try_qufs(command, guest_user);
        CHECK(refused.status == 1);
        CHECK_THAT(refused.err, Contains("root") || Contains("CAP_SYS_ADMIN"));
    }
    const Report listed = site.report({"rule", "list"}, guest_user);
    CHECK(listed["/rules/0/glob"] == "*.env");
    CHECK(listed["/rules/0/settings/0/key"] == "absent");

    CHECK(site.report({"rule", "remove", ".", "*.env", "--dry-run"})["/removed/0/glob"] == "*.env");
    CHECK(read_file(site.lower / ".qufs/rules.json") == rules);
    CHECK(site.read(guest_user, "mine/app.env") == masked);
}

TEST_CASE("rules: a rule follows its directory when a trusted user renames it or an ancestor") {
    Site site;
    site.put("work/service/app.env", original);
    site.put("other/app.env", original);
    site.put("full/readme", "plain");
    site.protect("work/service");
    const auto trusted_rename = [&](const char* from, const char* to, unsigned flags = 0) {
        return acting(trusted_user, [&] { return try_rename(site / from, site / to, flags); });
    };
    CHECK(acting(guest_user, [&] { return try_rename(site / "work", site / "mine"); }) == "EROFS");

    REQUIRE(trusted_rename("work/service", "work/api") == "ok");
    CHECK(site.read(guest_user, "work/api/app.env") == masked);
    REQUIRE(trusted_rename("work", "job") == "ok");
    CHECK(site.read(guest_user, "job/api/app.env") == masked);
    CHECK(site.read(trusted_user, "job/api/app.env") == original);

    // Nothing stays behind at the old path, or at one to which the rename failed.
    CHECK(trusted_rename("job/api", "full") == "ENOTEMPTY");
    for (const char* name : {"work/service/app.env", "full/app.env"}) {
        site.put(name, original);
        CHECK(site.read(guest_user, name) == original);
    }

    REQUIRE(trusted_rename("job/api", "other", RENAME_EXCHANGE) == "ok");
    CHECK(site.read(guest_user, "other/app.env") == masked);
    CHECK(site.read(guest_user, "job/api/app.env") == original);

    site.mount.remount();
    const Report listed = site.report({"rule", "list"});
    CHECK(listed["/rules/0/directory"] == "/other");
    CHECK(listed["/rules/1/id"] == "absent");
    CHECK(site.read(guest_user, "other/app.env") == masked);

    // A directory that is removed and made again is still governed.
    std::filesystem::remove_all(site / "other");
    site.put("other/app.env", original);
    CHECK(site.read(guest_user, "other/app.env") == masked);
}

TEST_CASE("rules: names with spaces, quotes, newlines and stray bytes stay as they are") {
    Site site;
    const std::string directory = "it's \"$HOME\"\n\xff";
    site.put(directory + "/-a b\n.env", original);
    site.protect(directory);
    site.mount.remount();
    CHECK(site.read(guest_user, directory + "/-a b\n.env") == masked);
    CHECK(site.report({"rule", "list"})["/rules/0/directory/hex"] ==
          "2f69742773202224484f4d45220aff");
}

}  // namespace qufs::test
