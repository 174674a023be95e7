// SPDX-License-Identifier: GPL-2.0-only
// The daemon may stop, die and come back. Plain files go on working and governed ones fail closed.
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>

#include "site.hpp"
#include "support/stopped.hpp"

namespace qufs::test {
namespace {

// warm/app.env has cached answers for both users, and cold/app.env has none.
struct Served : Site {
    Served() {
        put("warm/app.env", original);
        put("cold/app.env", original);
        put("cold/readme", "plain");
        protect();
        REQUIRE(read(guest_user, "warm/app.env") == masked);
        REQUIRE(read(trusted_user, "warm/app.env") == original);
    }

    // `error` is what a question for the daemon gives in its present state.
    void check_without_daemon(const std::string& error) const {
        CHECK(read(guest_user, "cold/app.env") == error);
        CHECK(read(trusted_user, "cold/app.env") == error);
        CHECK(read(member_user, "warm/app.env") == error);
        CHECK(read(guest_user, "warm/app.env") == masked);
        CHECK(read(trusted_user, "warm/app.env") == original);

        as_user(guest_user, [&] {
            CHECK(content_of(mount / "cold/readme") == "plain");
            CHECK(list_names(mount / "cold") == Names{"app.env", "readme"});
            CHECK(try_write(mount / "cold/new", "text") == "ok");
            CHECK(try_rename(mount / "cold/new", mount / "warm/new") == "ok");
            CHECK(try_unlink(mount / "warm/new") == "ok");

            CHECK(try_unlink(mount / "cold/app.env") == error);
            CHECK(try_rename(mount / "cold/app.env", mount / "cold/taken") == error);
            CHECK(try_rename(mount / "cold/readme", mount / "cold/app.env") == error);
            CHECK(try_write(mount / "cold/new.env", "X=1\n") == error);
            CHECK(try_unlink(mount / "warm/app.env") == "EROFS");
        });

        // A cached answer is only good while its original is unchanged.
        write_file(lower / "warm/app.env", "NEW=secret\n");
        CHECK(read(guest_user, "warm/app.env") == error);
    }

    void check_resumed() const {
        CHECK(read(guest_user, "cold/app.env") == masked);
        CHECK(read(trusted_user, "cold/app.env") == original);
        CHECK(read(guest_user, "warm/app.env") == "NEW=REDACTED\n");
        CHECK(report({"status"})["/daemon/state"] == "running");
    }
};

bool has_ended(pid_t pid) {
    const char state = state_of(Path("/proc") / std::to_string(pid));
    return state == 'X' || state == 'Z';
}

std::vector<pid_t> children_of(pid_t pid) {
    std::vector<pid_t> children;
    const std::string line = "PPid:\t" + std::to_string(pid) + "\n";
    for (const std::string& name : list_names("/proc")) {
        if (std::isdigit(name[0]) != 0 &&
            content_of(Path("/proc") / name / "status").find(line) != std::string::npos) {
            children.push_back(std::stoi(name));
        }
    }
    return children;
}

}  // namespace

TEST_CASE("daemon: when it is killed, governed files fail closed until it is restarted") {
    const Served site;
    const std::vector<pid_t> workers = children_of(site.mount.daemon_pid());
    REQUIRE_FALSE(workers.empty());
    site.mount.kill_daemon();
    site.check_without_daemon("ENOTCONN");
    CHECK(eventually([&] { return std::ranges::all_of(workers, has_ended); }));

    const Report status = site.report({"status"});
    CHECK(status["/daemon/state"] == "absent");
    CHECK(status["/healthy"] == "false");
    CHECK_THAT(status["/problems/0/action"], Contains("qufsd"));
    const Outcome refused = site.mount.try_qufs({"rule", "remove", ".", "*.env"});
    CHECK(refused.status == 1);
    CHECK_THAT(refused.err, Contains("qufsd"));

    site.mount.start_daemon();
    site.check_resumed();

    const pid_t daemon = site.mount.daemon_pid();
    CHECK(run({"qufsd", site.mount.path()}).status == 1);
    CHECK(site.mount.daemon_pid() == daemon);
}

TEST_CASE("daemon: when it is stopped, no call waits over five seconds") {
    const Served site;
    {
        const Stopped stopped(site.mount.daemon_pid());
        // The callers queue behind each other, on one name and on one directory's lock.
        const auto bounded = [](const std::function<std::string()>& call, const char* expected) {
            return start_as(guest_user, [&] {
                const auto start = std::chrono::steady_clock::now();
                const std::string result = call();
                const std::chrono::duration<double> waited =
                    std::chrono::steady_clock::now() - start;
                CHECK(result == expected);
                CHECK(waited.count() < 5.0);
            });
        };
        const Path file = site / "cold/app.env";
        std::vector<Task> callers;
        callers.push_back(bounded([&] { return content_of(file); }, "ETIMEDOUT"));
        callers.push_back(bounded([&] { return try_stat(file); }, "ETIMEDOUT"));
        callers.push_back(bounded([&] { return try_unlink(file); }, "ETIMEDOUT"));
        callers.push_back(bounded([&] { return try_write(site / "cold/b.env", ""); }, "ETIMEDOUT"));
        callers.push_back(bounded([&] { return try_write(site / "cold/readme", "plain"); }, "ok"));
        for (Task& caller : callers) {
            caller.join();
        }
        site.check_without_daemon("ETIMEDOUT");
        CHECK(site.report({"status"})["/daemon/state"] == "unresponsive");
    }
    CHECK(eventually([&] { return site.read(guest_user, "cold/app.env") == masked; }));
    site.check_resumed();
}

TEST_CASE("daemon: its death releases the callers that were waiting for it") {
    const Served site;
    const Stopped stopped(site.mount.daemon_pid());
    const std::uint64_t before = site.mount.upcalls();
    Task caller = start_as(guest_user, [&] { return content_of(site / "cold/app.env"); });
    REQUIRE(eventually([&] { return site.mount.upcalls() > before; }));
    site.mount.kill_daemon();
    CHECK(caller.join() == "ENOTCONN");
}

TEST_CASE("daemon: rules are in force from the first instant of a mount") {
    Site site;
    site.put("app.env", original);
    site.protect();
    for (int round = 0; round < 2; ++round) {
        site.mount.unmount();
        // Until the mount appears, the target is an empty directory.
        Task reader = start_as(guest_user, [&] {
            std::string seen;
            do {
                seen = content_of(site / "app.env");
            } while (seen == "ENOENT");
            return seen;
        });
        site.mount.mount();
        CHECK(reader.join() == masked);
    }

    must_run({"mount", "-o", "remount,ro", site.mount.path()});
    CHECK(site.read(member_user, "app.env") == masked);
    CHECK(site.read(trusted_user, "app.env") == original);
}

TEST_CASE("daemon: a damaged rule file stops the mount rather than exposing the files") {
    Site site;
    site.put("app.env", original);
    site.protect();
    site.mount.unmount();
    const Path rules = site.lower / ".qufs/rules.json";
    const std::string intact = read_file(rules);

    write_file(rules, intact.substr(0, intact.size() / 2));
    const Outcome refused = run({"mount", "-t", "qufs", site.lower.path(), site.mount.path()});
    CHECK(refused.status != 0);
    CHECK_THAT(refused.err, Contains("rules.json"));
    CHECK(list_names(site.mount.path()).empty());

    write_file(rules, intact);
    site.mount.mount();
    CHECK(site.read(guest_user, "app.env") == masked);
}

TEST_CASE("daemon: umount ends it and its workers, and frees the lower") {
    Served site;
    std::vector<pid_t> processes = children_of(site.mount.daemon_pid());
    processes.push_back(site.mount.daemon_pid());
    CHECK(processes.size() > 1);

    site.mount.unmount();
    CHECK(eventually([&] { return std::ranges::all_of(processes, has_ended); }));
    site.lower.unmount();

    // On a read-only lower there is nowhere to cache, and the rules hold all the same.
    site.lower.mount();
    REQUIRE(result_of(::mount(nullptr, site.lower.path().c_str(), nullptr, MS_REMOUNT | MS_RDONLY,
                              nullptr)) == "ok");
    site.mount.mount();
    CHECK(site.read(guest_user, "cold/app.env") == masked);
    CHECK(site.read(trusted_user, "cold/app.env") == original);
}

}  // namespace qufs::test
