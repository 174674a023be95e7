// SPDX-License-Identifier: GPL-2.0-only
// A policy that misbehaves fails the one request, and is named in the log.
#include <fmt/format.h>
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {
namespace {

struct Fault {
    const char* name;
    const char* hook;
    const char* logged;
};

// Makes FAULT.quFile, whose policy misbehaves when a guest asks.
void plant(const Site& site, const Fault& fault) {
    const Path container = site.lower / fault.name / "victim.quFile";
    std::filesystem::create_directories(container);
    write_file(container / "stored", "contents", 0666);
    write_file(container / ".policy", fmt::format("version = 1\npolicy = 'faulty'\n[settings]\n"
                                                  "fault = '{}'\nin = '{}'\nuser = 'guest'\n",
                                                  fault.name, fault.hook));
}

void check_logged(const Site& site, const Fault& fault) {
    const Names lines = lines_with(site.mount.daemon_log(), fmt::format("/{}/victim", fault.name));
    REQUIRE_FALSE(lines.empty());
    CHECK_THAT(lines[0], Contains("policy \"faulty\"") && Contains(fault.logged));
}

void check_contained(const std::vector<Fault>& faults) {
    const Site site;
    const pid_t daemon = site.mount.daemon_pid();
    for (const Fault& fault : faults) {
        CAPTURE(fault.name, fault.hook);
        plant(site, fault);
        const Path victim = Path(fault.name) / "victim";
        CHECK(site.read(guest_user, victim) == "EIO");
        check_logged(site, fault);
        CHECK(site.read(trusted_user, victim) == "contents");
    }
    CHECK(site.mount.daemon_pid() == daemon);
}

}  // namespace

TEST_CASE("sandbox: a policy that crashes, loops, hoards memory or reaches out fails one request") {
    check_contained({{"crash", "content", "SIGSEGV"},
                     {"loop", "names", "deadline"},
                     {"allocate", "content", "memory"},
                     {"open", "content", "forbidden system call"},
                     {"socket", "names", "forbidden system call"},
                     {"fork", "generate", "forbidden system call"},
                     {"abort", "generate", "SIGABRT"}});
}

TEST_CASE("sandbox: a policy that shows a bad name fails one request") {
    check_contained({{"dotdot", "names", "\"..\""},
                     {"slash", "names", "\"victim/x\""},
                     {"stem", "names", "\"other-victim\""},
                     {"long", "names", "bad name"},
                     {"container", "names", "\"victim.quFile\""}});
}

TEST_CASE("sandbox: a failing policy leaves its neighbours readable and listed") {
    const Site site;
    for (const char* name : {"a.txt", "bad.txt", "c.txt", "plain"}) {
        site.put(name, name);
    }
    site.add_rule(".", "*.txt", "faulty", {"fault=crash", "file=bad.txt"});

    CHECK(site.read(guest_user, "a.txt") == "a.txt");
    CHECK(site.read(guest_user, "bad.txt") == "EIO");
    CHECK(site.read(guest_user, "c.txt") == "c.txt");
    CHECK_THAT(site.list(guest_user), Catch::Matchers::Contains(Names{"a.txt", "c.txt", "plain"}));

    // Taking the rule away is the cure.
    site.mount.qufs({"rule", "remove", ".", "*.txt"});
    CHECK(site.read(guest_user, "bad.txt") == "bad.txt");
}

TEST_CASE("sandbox: other callers are served while a policy hangs") {
    const Site site;
    const Fault hang{"sleep", "content", "missed its deadline"};
    plant(site, hang);
    site.put("sleep/app.env", original);
    site.protect();
    // Long enough that the callers below cannot have been served by the hang's end.
    site.mount.qufs({"config", ".", "set", "hook-deadline", "30000"});
    // Lookups of one name take turns, so on that name only a cached answer gets past.
    REQUIRE(site.read(member_user, "sleep/victim") == "contents");

    const std::uint64_t before = site.mount.upcalls();
    Task victim = start_as(guest_user, [&] { return content_of(site / "sleep/victim"); });
    REQUIRE(eventually([&] { return site.mount.upcalls() > before; }));
    CHECK(site.read(stranger(0), "sleep/app.env") == masked);
    CHECK(site.read(member_user, "sleep/victim") == "contents");
    CHECK(lines_with(site.mount.daemon_log(), hang.logged).empty());

    site.mount.kill_daemon();
    CHECK(victim.join() == "ENOTCONN");
}

TEST_CASE("sandbox: an edit hook that crashes refuses the edit") {
    const Site site;
    const Fault crash{"crash", "edit", "SIGSEGV"};
    plant(site, crash);
    as_user(guest_user, [&] {
        const Fd file = open_file(site / "crash/victim", O_RDWR);
        CHECK(result_of(::write(file.get(), "changed", 7)) == "EIO");
        CHECK(content_of(file.get()) == "contents");
    });
    check_logged(site, crash);
}

}  // namespace qufs::test
