// SPDX-License-Identifier: GPL-2.0-only
// Each field of context reaches the policy, and an answer lasts only while the fields that it read
// are the same.
#include <sys/statvfs.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "site.hpp"

namespace qufs::test {
namespace {

// Makes a quFile whose content is the value of the field of the same name.
void add_probe(const Site& site, const std::string& field, const std::string& settings = "") {
    const Path container = site.lower / (field + ".quFile");
    std::filesystem::create_directory(container);
    write_file(container / "stored", "");
    write_file(container / ".policy",
               "version = 1\npolicy = 'probe'\n[settings]\nfield = '" + field + "'\n" + settings);
}

std::string probe(const Site& site, const std::string& field) {
    add_probe(site, field);
    const std::string line = site.read(guest_user, field);
    return line.substr(0, line.find('\n'));
}

}  // namespace

TEST_CASE("context: a trusted group counts as the primary group or a supplementary one") {
    const Site site;
    site.put("app.env", original);
    site.add_rule(".", "*.env", "redact", {"trust-group=team"});
    static constexpr std::array<gid_t, 2> others{7, 3000};
    for (int round = 0; round < 2; ++round) {
        CHECK(site.read(member_user, "app.env") == original);
        CHECK(site.read({"member", member_user.uid, member_user.gid, {}}, "app.env") == masked);
        CHECK(site.read({"member", member_user.uid, member_user.gid, others}, "app.env") == masked);
        CHECK(site.read({"guest", guest_user.uid, team_gid, {}}, "app.env") == original);
        CHECK(site.read(guest_user, "app.env") == masked);
        CHECK(site.read(root_user, "app.env") == masked);
    }
}

TEST_CASE("context: a user is who the kernel says, and has the name that the accounts give now") {
    const Site site;
    site.put("app.env", original);
    site.protect();
    CHECK(site.read(root_user, "app.env") == original);
    CHECK(must_run({"unshare", "--map-root-user", "cat", site / "app.env"}, {.user = guest_user}) ==
          masked);

    const std::string accounts = read_file("/etc/passwd");
    const Finally restore([&] { write_file("/etc/passwd", accounts); });
    CHECK(site.read(trusted_user, "app.env") == original);
    std::string renamed = accounts;
    renamed.replace(renamed.find("trusted:"), 7, "retired");
    write_file("/etc/passwd", renamed);
    CHECK(eventually([&] { return site.read(trusted_user, "app.env") == masked; },
                     std::chrono::seconds(20)));
}

TEST_CASE("context: a trusted program sees the original, and a copy of it does not") {
    const Site site;
    site.put("app.env", original);
    site.add_rule(".", "*.env", "redact", {"trust-program=/usr/bin/head"});
    const Path copy = scratch_directory() / "head";
    std::filesystem::copy_file("/usr/bin/head", copy);
    const auto read_by = [&](const std::string& program) {
        return must_run({program, site / "app.env"}, {.user = guest_user});
    };

    CHECK(read_by("head") == original);
    CHECK(read_by("tail") == masked);
    const std::uint64_t warm = site.mount.upcalls();
    CHECK(read_by("head") == original);
    CHECK(read_by("tail") == masked);
    CHECK(site.mount.upcalls() == warm);
    CHECK(read_by(copy) == masked);
}

TEST_CASE("context: trust follows a process into a cgroup and out of it") {
    const Site site;
    site.put("app.env", original);
    site.add_rule(".", "*.env", "redact", {"trust-cgroup=/deploy"});
    const Path cgroups = "/sys/fs/cgroup";
    const Names made{"deploy", "deploy/job", "deployment"};
    for (const std::string& name : made) {
        std::filesystem::create_directory(cgroups / name);
    }
    const Finally remove([&] {
        std::for_each(made.rbegin(), made.rend(),
                      [&](const std::string& name) { ::rmdir((cgroups / name).c_str()); });
    });

    as_user(root_user, [&] {
        const auto read_in = [&](const char* name) {
            write_file(cgroups / name / "cgroup.procs", "0");
            return site.read(guest_user, "app.env");
        };
        for (int round = 0; round < 2; ++round) {
            CHECK(read_in("deploy") == original);
            CHECK(read_in("deployment") == masked);
            CHECK(read_in("deploy/job") == original);
            CHECK(read_in(".") == masked);
        }
    });
}

TEST_CASE("context: policies read the real machine") {
    const Site site;
    utsname system{};
    REQUIRE(::uname(&system) == 0);
    CHECK(probe(site, "user") == "guest");
    CHECK(probe(site, "program") == std::filesystem::read_symlink("/proc/self/exe").string());
    CHECK(probe(site, "host") == system.nodename);
    CHECK(probe(site, "os") == system.sysname);
    CHECK(probe(site, "os-release") == system.release);
    CHECK(probe(site, "machine") == system.machine);
    CHECK(probe(site, "power") == "ac");
    const std::string processors = read_file("/proc/cpuinfo");
    CHECK_THAT(processors, Contains("model name\t: " + probe(site, "cpu")));
    CHECK_THAT(processors, Contains("vendor_id\t: " + probe(site, "cpu-vendor") + "\n"));
    CHECK(std::stod(probe(site, "cpu-load")) == Approx(0.5).margin(0.5));
    CHECK(std::stod(probe(site, "memory-load")) > 0);
    CHECK(std::stod(probe(site, "memory-load")) < 1);

    struct statvfs space {};
    REQUIRE(::statvfs(site.lower.path().c_str(), &space) == 0);
    CHECK(std::stod(probe(site, "free-space")) ==
          Approx(static_cast<double>(space.f_bavail * space.f_frsize)).epsilon(0.01));

    const std::string host = system.nodename;
    const Finally restore([&] { CHECK(::sethostname(host.data(), host.size()) == 0); });
    REQUIRE(site.read(guest_user, "host") == host + "\n");
    REQUIRE(::sethostname("renamed", 7) == 0);
    CHECK(eventually([&] { return site.read(guest_user, "host") == "renamed\n"; },
                     std::chrono::seconds(20)));
}

TEST_CASE("context: an override takes effect at once on cached names, and on no others") {
    Site site(LowerType::tmpfs);  // which has no bandwidth of its own
    site.make_qufile("song", {{"a.wav", "uncompressed"}, {"b.mp3", "compressed"}},
                     {"power=battery file=*.wav name={stem}.wav", "bandwidth<1M hide",
                      "file=*.mp3 name={stem}.mp3"});
    site.put("secrets/app.env", original);
    site.protect();
    CHECK(site.read(guest_user, "song.mp3") == "compressed");
    CHECK(site.read(guest_user, "song.wav") == "ENOENT");
    CHECK(site.read(guest_user, "secrets/app.env") == masked);

    site.mount.qufs({"context", ".", "set", "power", "battery"});
    CHECK(site.read(guest_user, "song.wav") == "uncompressed");
    CHECK(site.read(guest_user, "song.mp3") == "ENOENT");
    const std::uint64_t before = site.mount.upcalls();
    CHECK(site.read(guest_user, "secrets/app.env") == masked);
    CHECK(site.mount.upcalls() == before);

    site.mount.remount();
    CHECK(site.list(guest_user) == Names{"secrets", "song.wav"});
    const Report context = site.report({"context", "."});
    CHECK(context["/context/power/value"] == "battery");
    CHECK(context["/context/power/overridden"] == "true");

    site.mount.qufs({"context", ".", "unset", "power"});
    CHECK(site.list(guest_user) == Names{"secrets", "song.mp3"});
    site.mount.qufs({"context", ".", "set", "bandwidth", "500K"});
    CHECK(site.list(guest_user) == Names{"secrets"});
    CHECK(site.read(guest_user, "song.mp3") == "ENOENT");
}

TEST_CASE("context: location comes from the network or a setting, and dies with the daemon") {
    const Site site;
    site.put("app.env", original);
    site.add_rule(".", "*.env", "redact", {"trust-location=office"});
    site.mount.qufs({"config", ".", "set", "location.office", "subnet=192.0.2.0/24"});
    const auto comes_to_see = [&](const std::string& expected) {
        return eventually([&] { return site.read(guest_user, "app.env") == expected; },
                          std::chrono::seconds(20));
    };
    CHECK(site.read(guest_user, "app.env") == masked);

    must_run({"busybox", "ip", "address", "add", "192.0.2.7/32", "dev", "lo"});
    CHECK(comes_to_see(original));
    must_run({"busybox", "ip", "address", "del", "192.0.2.7/32", "dev", "lo"});
    CHECK(comes_to_see(masked));

    site.mount.qufs({"context", ".", "set", "location", "office"});
    CHECK(site.read(guest_user, "app.env") == original);
    site.mount.qufs({"context", ".", "set", "location", "cafe"});
    CHECK(site.read(guest_user, "app.env") == masked);
    site.mount.qufs({"context", ".", "set", "location", "office"});
    CHECK(site.read(guest_user, "app.env") == original);

    // With nobody to notice a move, the last place is not believed.
    site.mount.kill_daemon();
    CHECK(site.read(guest_user, "app.env") == "ENOTCONN");
    site.mount.start_daemon();
    CHECK(site.read(guest_user, "app.env") == original);
}

TEST_CASE("context: an answer is kept for its lifetime and no longer") {
    const Site site;
    add_probe(site, "user", "lifetime-ms = '0'\n");
    add_probe(site, "uid", "lifetime-ms = '3600000'\n");
    add_probe(site, "size", "lifetime-ms = '300'\n");
    const auto upcalls_to_read = [&](const char* name, const char* expected) {
        const std::uint64_t before = site.mount.upcalls();
        CHECK(site.read(guest_user, name) == expected);
        return site.mount.upcalls() - before;
    };

    CHECK(upcalls_to_read("uid", "2002\n") > 0);
    for (int round = 0; round < 3; ++round) {
        CHECK(upcalls_to_read("user", "guest\n") > 0);
        CHECK(upcalls_to_read("size", "0\n") > 0);
        CHECK(upcalls_to_read("uid", "2002\n") == 0);
        ::usleep(350'000);
    }
}

}  // namespace qufs::test
