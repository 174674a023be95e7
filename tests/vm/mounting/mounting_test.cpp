// SPDX-License-Identifier: GPL-2.0-only
// mount.qufs and the daemon on lowers and mount points that are out of the ordinary.
#include <fcntl.h>
#include <qufs/upcall.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <thread>

#include "io/json.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;
using Names = std::vector<std::string>;

void protect(const Mount& mount) {
    write_file(mount / "app.env", "KEY=hunter2\n");
    mount.qufs({"rule", "add", ".", "*.env", "redact", "trust-user=root"});
}

std::string read_as_guest(const Path& path) {
    return as_user(guest_user, [&] { return read_file(path); });
}

unsigned long flags_of(const Mount& mount) {
    struct statvfs status {};
    REQUIRE(::statvfs(mount.path().c_str(), &status) == 0);
    return status.f_flag & (ST_RDONLY | ST_NOSUID | ST_NODEV | ST_NOEXEC);
}

std::string refusal(const Path& source, const Path& target, const std::string& options = "rw") {
    const Outcome outcome = run({"mount.qufs", source, target, "-o", options});
    CHECK(outcome.status == 32);
    CHECK_THAT(read_file("/proc/self/mounts"), !Contains(target.string() + " qufs "));
    return outcome.err;
}

}  // namespace

TEST_CASE("a mount inherits its lower's restrictions, and a remount changes only what it names") {
    const Lower lower(LowerType::tmpfs);
    REQUIRE(::mount(nullptr, lower.path().c_str(), nullptr,
                    MS_REMOUNT | MS_BIND | MS_NOSUID | MS_NOEXEC, nullptr) == 0);
    const Mount mount(lower, Placement::elsewhere, "suid,nodev");
    CHECK(flags_of(mount) == (ST_NOSUID | ST_NOEXEC | ST_NODEV));
    must_run({"mount.qufs", lower.path(), mount.path(), "-o", "remount,ro,dev"});
    CHECK(flags_of(mount) == (ST_NOSUID | ST_NOEXEC | ST_RDONLY));
    CHECK_THAT(run({"mount.qufs", lower.path(), mount.path(), "-o", "remount,rw,history=off"}).err,
               Contains("only with a new mount"));
    CHECK((flags_of(mount) & ST_RDONLY) != 0);
    must_run({"mount", "-o", "remount,rw", mount.path()});
    CHECK(flags_of(mount) == (ST_NOSUID | ST_NOEXEC));
}

TEST_CASE("a refused mount says why, and leaves nothing mounted") {
    const Lower lower(LowerType::tmpfs);
    const Path target = scratch_directory();
    CHECK_THAT(refusal(lower / "absent", target), Contains("absent\": No such file"));
    CHECK_THAT(refusal(lower.path(), target, "cache=" + lower.path().string()),
               Contains("outside the source"));

    std::filesystem::create_directory(target / "inner");
    REQUIRE(::mount("inner", (target / "inner").c_str(), "tmpfs", 0, nullptr) == 0);
    CHECK_THAT(refusal(lower.path(), target), Contains("would hide") && Contains("inner"));
    REQUIRE(::umount((target / "inner").c_str()) == 0);

    std::filesystem::create_directory(lower / ".qufs");
    REQUIRE(::chown((lower / ".qufs").c_str(), guest_user.uid, guest_user.gid) == 0);
    CHECK_THAT(refusal(lower.path(), target), Contains(".qufs") && Contains("owner 2002"));
    std::filesystem::remove(lower / ".qufs");

    const Mount first(lower);
    CHECK_THAT(refusal(lower.path(), target), Contains("mounted already"));
    CHECK_THAT(refusal(first.path(), target), Contains("in a qufs mount"));
    CHECK_THAT(run({"mount.qufs", lower.path(), target}, {.user = guest_user}).err,
               Contains("CAP_SYS_ADMIN"));
}

TEST_CASE("a read-only lower is served with the rules that it has") {
    const Lower lower;
    Mount mount(lower);
    protect(mount);
    mount.unmount();
    REQUIRE(::mount(nullptr, lower.path().c_str(), nullptr, MS_REMOUNT | MS_RDONLY, nullptr) == 0);
    mount.mount();
    CHECK(read_as_guest(mount / "app.env") == "KEY=REDACTED\n");
    CHECK_THAT(mount.try_qufs({"rule", "remove", ".", "*.env"}).err, Contains("Read-only"));
    CHECK(read_as_guest(mount / "app.env") == "KEY=REDACTED\n");
}

TEST_CASE("a full lower can be mounted, and takes rules once there is room") {
    const Lower lower(LowerType::tmpfs, {.mount_options = "nr_inodes=16"});
    for (int index = 0; ::mkdir((lower / std::to_string(index)).c_str(), 0755) == 0; ++index) {
    }
    const Mount mount(lower);
    CHECK_THAT(mount.try_qufs({"rule", "add", ".", "*.env", "redact"}).err, Contains("No space"));
    for (const std::string& name : list_names(mount.path())) {
        std::filesystem::remove(mount / name);
    }
    protect(mount);
    CHECK(read_as_guest(mount / "app.env") == "KEY=REDACTED\n");
}

TEST_CASE("generated files go to the cache directory, whatever the paths are called") {
    const Lower lower(LowerType::tmpfs);
    const Lower other(LowerType::ext4);
    const Path source = lower / "caf\xe9 a,b";
    const Path target = scratch_directory() / "new\nline $HOME\\";
    const Path cache = other / "c, d";
    for (const Path& directory : {source, target, cache}) {
        std::filesystem::create_directory(directory);
    }
    const Mount mount(source, target, "history=off,cache=\"" + cache.string() + '"');
    protect(mount);
    mount.kill_daemon();
    mount.start_daemon();
    CHECK(read_as_guest(mount / "app.env") == "KEY=REDACTED\n");
    CHECK(list_names(source / ".qufs") == Names{"rules.json"});
    CHECK_THAT(shell("cat */*", {.directory = cache}), Contains("KEY=REDACTED"));

    const Json status = Json::parse(mount.qufs({"status", "--json"}));
    CHECK(status["source"].string() == source);
    CHECK(status["mount"].string() == target);
}

TEST_CASE("a rule can be added on a lower that stalls for longer than the deadline") {
    const Lower lower;
    const Mount mount(lower);
    must_run({"fsfreeze", "--freeze", lower.path()});
    Process adding({"qufs", "rule", "add", mount.path(), "*.env", "redact"});
    const bool stalled = eventually([&] {
        const std::string waits =
            "cat /proc/" + std::to_string(mount.daemon_pid()) + "/task/*/stack";
        return shell(waits).find("percpu_rwsem_wait") != std::string::npos;
    });
    std::this_thread::sleep_for(std::chrono::milliseconds(QUFS_DEADLINE_MS + 1000));
    must_run({"fsfreeze", "--unfreeze", lower.path()});
    CHECK(stalled);
    const Outcome outcome = adding.wait();
    INFO(outcome);
    CHECK(outcome.status == 0);
}

TEST_CASE("the daemon does not keep other file systems in use") {
    Lower bystander;
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    bystander.unmount();
    CHECK(Fd(::open(bystander.device().c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)).get() >= 0);
}

TEST_CASE("with views=admin, only an administrator can wrap") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower, Placement::elsewhere, "views=admin");
    write_file(mount / "file", "text");
    const Command wrap{"wrap", "name", "select", "file"};
    CHECK_THAT(mount.try_qufs(wrap, guest_user).err, Contains("views=admin"));
    must_run({"mount", "-o", "remount,nosuid", mount.path()});
    mount.qufs(wrap);
    CHECK(read_as_guest(mount / "name") == "text");
}

TEST_CASE("an ordinary user cannot wrap files under a name that a rule governs") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    protect(mount);
    std::filesystem::permissions(mount.path(), std::filesystem::perms::all);
    as_user(guest_user, [&] { write_file(mount / "mine", "text"); });
    CHECK_THAT(mount.try_qufs({"wrap", "new.env", "select", "mine"}, guest_user).err,
               Contains("\"new.env\" is governed by rule 1"));
    CHECK(list_names(lower.path()) == Names{".qufs", "app.env", "mine"});
    mount.qufs({"wrap", "new.txt", "select", "mine"}, guest_user);
    CHECK(read_as_guest(mount / "new.txt") == "text");
}

}  // namespace qufs::test
