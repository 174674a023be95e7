// SPDX-License-Identifier: GPL-2.0-only
// Copies of the server's files.
#include <sys/file.h>
#include <sys/mman.h>

#include <atomic>

#include "remote/site.hpp"

namespace qufs::test {
namespace {

std::uint64_t disk_usage(const Path& directory) {
    std::uint64_t bytes = 0;
    for (const auto& entry : fs::recursive_directory_iterator(directory)) {
        struct stat status {};
        if (::stat(entry.path().c_str(), &status) == 0 && S_ISREG(status.st_mode)) {
            bytes += status.st_blocks * 512;
        }
    }
    return bytes;
}

}  // namespace

using Catch::Contains;

TEST_CASE("a pinned file is read with no READ call, and never when it is out of date") {
    const Export shared;
    const std::string bytes = pattern(300'000);
    shared.plant("keep/file", bytes, 0600);
    const std::string version = GENERATE("3", "4.2");
    Machine machine(shared, version);
    const Path file = machine / "keep/file";
    const auto reads_of = [&](const std::string& expected) {
        machine.forget_pages();
        const std::uint64_t before = machine.client.calls("READ");
        {
            const ActingAs user(trusted_user);
            CHECK(read_file(file) == expected);
            CHECK(Mapping(open_file(file, O_RDONLY), expected.size(), PROT_READ, MAP_PRIVATE)
                      .text() == expected);
        }
        return machine.client.calls("READ") - before;
    };
    CHECK(reads_of(bytes) > 0);
    CHECK(Report(machine.mount.qufs({"cache", "pin", "keep", "--json"})).number("/bytes") ==
          bytes.size());
    CHECK(reads_of(bytes) == 0);

    machine.mount.kill_daemon();
    CHECK(reads_of(bytes) == 0);
    machine.mount.unmount();
    machine.client.unmount();
    machine.client.mount();
    machine.mount.mount();
    CHECK(reads_of(bytes) == 0);

    const std::string other = pattern(bytes.size(), 2);
    shared.plant("keep/file", other);
    CHECK(reads_of(other) > 0);
    machine.mount.qufs({"cache", "fetch", "keep"});
    CHECK(reads_of(other) == 0);

    // A lock is a promise to see what other machines have written.
    if (version != "3") {
        const ActingAs user(trusted_user);
        const Fd reader = open_file(file, O_RDONLY);
        write_at(open_file(shared.disk / "keep/file", O_WRONLY), 0, "far");
        checked(::flock(reader.get(), LOCK_SH), "flock");
        CHECK(read_at(reader, 0, 3) == "far");
    }
    machine.mount.qufs({"cache", "fetch", "keep"});

    // A reader that has the copy open sees a write on this machine, and the pin follows it.
    as_user(trusted_user, [&] {
        const Fd reader = open_file(file, O_RDONLY);
        const Mapping mapping(reader, 3, PROT_READ, MAP_SHARED);
        write_at(open_file(file, O_WRONLY), 0, "new");
        CHECK(mapping.text() == "new");
        CHECK(read_at(reader, 0, 3) == "new");
    });
    CHECK(eventually([&] { return reads_of("new" + other.substr(3)) == 0; }));
    CHECK(report_of(machine.mount, {"cache", "list"})["/files/1/path"] == "absent");
}

TEST_CASE("the cache shows nobody a file that the server would refuse them") {
    const Export shared;
    shared.plant("plain", "bytes");
    shared.plant("app.env", "KEY=secret\n");
    const Machine machine(shared, GENERATE("3", "4.2"));
    machine.mount.qufs({"rule", "add", ".", "*.env", "redact"});
    machine.mount.qufs({"cache", "pin", "."});
    for (const char* name : {"plain", "app.env"}) {
        const auto error_as = [&](const User& user) {
            const ActingAs acting(user);
            return open_error(machine / name, O_RDONLY);
        };
        INFO(name);
        CHECK(error_as(guest_user) == 0);
        fs::permissions(shared.disk / name, fs::perms(0600));
        CHECK(error_as(guest_user) == EACCES);
        machine.mount.qufs({"cache", "fetch", name});
        CHECK(error_as(trusted_user) == 0);
        CHECK(error_as(guest_user) == EACCES);
        CHECK(error_as(root_user) == EACCES);
    }
    CHECK(report_of(machine.mount, {"status"}).number("/cache/files") == 3);
    const Path folder = fs::directory_iterator(machine.cache)->path();
    CHECK(as_user(guest_user, [&] { return open_error(folder, O_RDONLY); }) == EACCES);
    CHECK_THAT(machine.mount.try_qufs({"cache", "list"}, guest_user).err,
               Contains("CAP_SYS_ADMIN"));
}

TEST_CASE("the cache stays within its limit, and keeps what is pinned") {
    constexpr std::uint64_t kLimit = kMiB;
    const Export shared;
    for (unsigned index = 0; index < 12; ++index) {
        shared.plant("many/" + std::to_string(index), pattern(200'000, index));
    }
    shared.plant("dear", pattern(300'000));
    shared.plant("huge", pattern(kLimit));
    const Machine machine(shared, "4.2");
    machine.mount.qufs({"config", ".", "set", "cache-size", "1M"});
    std::atomic<std::uint64_t> peak = 0;
    std::jthread watcher([&](const std::stop_token& stop) {
        for (; !stop.stop_requested(); std::this_thread::sleep_for(std::chrono::milliseconds(5))) {
            peak = std::max(peak.load(), disk_usage(machine.cache));
        }
    });
    machine.mount.qufs({"cache", "pin", "dear"});
    CHECK(report_of(machine.mount, {"cache", "fetch", "many"}).number("/files") == 12);
    const Outcome refused = machine.mount.try_qufs({"cache", "pin", "huge"});
    CHECK(refused.status == 1);
    CHECK_THAT(refused.out, Contains("no room"));
    CHECK_THAT(machine.mount.try_qufs({"cache", "pin", "absent"}).err, Contains("cannot find"));
    watcher = {};
    CHECK(peak > kLimit / 2);
    CHECK(peak <= kLimit);

    CHECK_THAT(machine.mount.qufs({"cache", "list"}), Contains("pinned  ") && Contains("/many/"));
    const Report planned = report_of(machine.mount, {"cache", "drop", ".", "--dry-run"});
    CHECK(planned.number("/pinned") == 1);
    CHECK(report_of(machine.mount, {"cache", "drop", "."})["/files"] == planned["/files"]);
    const Report left = report_of(machine.mount, {"cache", "list"});
    CHECK(left["/files/0/path"] == "/dear");
    CHECK(left["/files/1/path"] == "absent");
    machine.mount.qufs({"cache", "unpin", "."});
    machine.mount.qufs({"cache", "drop", "dear"});
    CHECK(disk_usage(machine.cache) == 0);
}

}  // namespace qufs::test
