// SPDX-License-Identifier: GPL-2.0-only
// Events, statistics and tracepoints.
#include <fmt/core.h>
#include <sys/sysmacros.h>

#include <csignal>

#include "io/error.hpp"
#include "operation/follower.hpp"
#include "support/io.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {

using Catch::Contains;

TEST_CASE("events follow changes, snapshots and the daemon's life, up to the unmount") {
    const Lower lower;
    const Lower other_lower(LowerType::tmpfs);
    Mount mount(lower);
    write_file(mount / "earlier", "text");
    mount.qufs({"sync"});
    Follower follower(mount);
    Mount(other_lower).kill_daemon();

    write_file(mount / "a\nb", "text");
    fs::rename(mount / "a\nb", mount / "c");
    fs::remove(mount / "c");
    mount.qufs({"snapshot", "create", ".", "first"});
    REQUIRE(follower.comes_to_hear(R"(info user 0 made the snapshot "first")"));
    CHECK_THAT(mount.qufs({"events", "--recent", "--count", "1"}),
               Catch::EndsWith("  created  $'/a\\x0ab', by user 0\n"));

    ::kill(mount.daemon_pid(), SIGSTOP);
    CHECK(open_error(mount / ".quFile.versions", O_PATH) == ETIMEDOUT);
    mount.kill_daemon();
    mount.start_daemon();
    mount.qufs({"snapshot", "delete", ".", "first"});
    REQUIRE(follower.comes_to_hear(R"(info user 0 deleted the snapshot "first")"));
    mount.unmount();
    CHECK(follower.wait().status == 0);
    CHECK(follower.events() == Texts{"listening", "created /a\nb 0", "saved /a\nb 0",
                                     "renamed /a\nb /c 0", "removed /c 0",
                                     R"(info user 0 made the snapshot "first")",
                                     "daemon-unresponsive", "daemon-stopped", "daemon-started",
                                     R"(info user 0 deleted the snapshot "first")", "unmounted"});
}

TEST_CASE("the module tells of a gap in history with no daemon") {
    const Lower lower(LowerType::tmpfs, {.size_mib = 8});
    const Mount mount(lower);
    mount.kill_daemon();
    const Follower follower(mount);
    // Each of these is a record, and takes no space of the lower's.
    const Fd file = open_file(mount / "file", O_WRONLY | O_CREAT);
    for (int count = 0; count < 12'000; ++count) {
        checked(::fchmod(file.get(), count % 2 == 0 ? 0600 : 0644), "chmod");
    }
    CHECK(follower.comes_to_hear("history-gap"));
    CHECK(Report(mount.qufs({"stats", "--json"})).number("/metrics/spool_losses/value") > 0);
}

TEST_CASE("stats count upcalls and their waits, with a daemon and without") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.env", "redact"});
    write_file(lower / "app.env", "TOKEN=secret\n");
    write_file(mount / "notes", "text");
    CHECK(read_file(mount / "app.env") == "TOKEN=REDACTED\n");
    mount.qufs({"sync"});

    const Report report(mount.qufs({"stats", "--json"}));
    const uint64_t resolves = report.number("/upcalls/resolve/count");
    CHECK(resolves == mount.upcalls());
    CHECK(report.number("/upcalls/resolve/mean_us") > 0);
    CHECK(report["/metrics/upcalls/change"] == "0");
    CHECK(report["/metrics/generations/value"] == "1");
    CHECK(report["/metrics/versions/value"] == status_of(mount)["/history/versions"]);
    CHECK(report.number("/metrics/spooled_bytes/value") > 0);

    // A wait until the deadline is past the limit of 2.1 seconds.
    ::kill(mount.daemon_pid(), SIGSTOP);
    CHECK(open_error(mount / ".quFile.versions", O_PATH) == ETIMEDOUT);
    const std::string text = mount.qufs({"stats", "--prometheus"}, guest_user);
    mount.kill_daemon();
    const std::string label = fmt::format("{{mount=\"{}\"", mount.path().native());
    CHECK_THAT(text, Contains("qufs_daemon_up" + label + "} 0\n") &&
                         Contains("qufs_upcall_failures_total" + label + "} 1\n") &&
                         Contains(label + R"(,type="lookup",le="2.097152"} 0)") &&
                         Contains(label + R"(,type="lookup",le="+Inf"} 1)") &&
                         !Contains("qufs_versions"));
    CHECK_THAT(mount.qufs({"stats"}), Contains("\nresolve  " + std::to_string(resolves)));
}

TEST_CASE("tracepoints show upcalls, records and removed files") {
    const Path tracing = "/sys/kernel/debug/tracing";
    if (!fs::exists(tracing / "events")) {
        QUFS_SKIP("this kernel has no tracing");
    }
    const Lower lower;
    const Mount mount(lower);
    // Recording names would patch the scheduler's code, which an emulated CPU may not survive.
    write_file(tracing / "options/record-cmd", "0");
    write_file(tracing / "events/qufs/enable", "1");
    write_file(mount / "file", pattern(kMiB));
    const uint64_t inode = status_of(lower / "file").stx_ino;
    CHECK(version_texts(mount / "file").size() == 1);
    fs::remove(mount / "file");
    mount.qufs({"reclaim"});
    write_file(tracing / "events/qufs/enable", "0");

    const std::string trace = read_file(tracing / "trace");
    const dev_t device = device_of(mount.path());
    const std::string of = fmt::format(": dev={}:{} ", major(device), minor(device));
    for (const std::string& line :
         {fmt::format("qufs_record{}type=create ino={} ", of, inode), "qufs_upcall_start" + of,
          std::string("type=read error=0 waited_ns="), fmt::format("qufs_hold{}ino={} ", of, inode),
          fmt::format("qufs_release{}ino={} bytes={}", of, inode, kMiB)}) {
        CHECK_THAT(trace, Contains(line));
    }
}

}  // namespace qufs::test
