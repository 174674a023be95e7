// SPDX-License-Identifier: GPL-2.0-only
// What an unprivileged user cannot do to a mount, with the CLI or without it.
#include <qufs/upcall.h>
#include <sched.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>

#include "io/error.hpp"
#include "io/text.hpp"
#include "operation/follower.hpp"
#include "operation/raw_netlink.hpp"
#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

const Texts kPublicRequests{"status",       "events",       "rule list",     "context show",
                            "config show",  "explain",      "sync",          "history log",
                            "history stat", "history list", "snapshot list", "seal sync"};

// From its own complaint, so that a new request cannot be overlooked.
Texts all_requests(const Fd& root) {
    std::string reply = RawNetlink().relay(root.get(), "none", "{}").bytes;
    reply.erase(0, reply.find("valid: ") + strlen("valid: "));
    reply.resize(reply.find('"'));
    Texts names;
    for (const std::string_view name : split(reply, ",")) {
        names.emplace_back(trim(name));
    }
    REQUIRE(names.size() > kPublicRequests.size());
    return names;
}

// Every capability, in namespaces that the user has made.
void become_own_root() {
    checked(::unshare(CLONE_NEWUSER | CLONE_NEWNET | CLONE_NEWNS), "unshare");
}

}  // namespace

TEST_CASE("a user can change no state of the mount's, even as root of their own namespaces") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    const Fd root = open_file(mount.path(), O_PATH);
    const Texts requests = all_requests(root);
    for (const bool has_namespaces : {false, true}) {
        as_user(guest_user, [&] {
            if (has_namespaces) {
                become_own_root();
            }
            const RawNetlink netlink;
            for (const std::string& name : requests) {
                CAPTURE(name, has_namespaces);
                const bool is_refused =
                    netlink.relay(root.get(), name, "{}").bytes.find("CAP_SYS_ADMIN") !=
                    std::string::npos;
                CHECK(is_refused == (std::ranges::count(kPublicRequests, name) == 0));
            }
        });
    }
}

TEST_CASE("a user cannot pose as the daemon, even with its device open") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    mount.kill_daemon();
    const Fd root = open_file(mount.path(), O_PATH);
    const Fd device = open_file(QUFS_DEVICE, O_RDWR);
    as_user(guest_user, [&] {
        CHECK(open_error(QUFS_DEVICE, O_RDONLY) == EACCES);
        become_own_root();
        qufs_attach attach{QUFS_PROTOCOL_VERSION, root.get(), -1, 0};
        CHECK(error_of(::ioctl(device.get(), QUFS_IOC_ATTACH, &attach)) == EPERM);
        CHECK(error_of(::ioctl(device.get(), QUFS_IOC_PRUNE)) == ENOTCONN);
    });
    CHECK(run({"qufsd", "--foreground", mount.path()}, {.user = guest_user}).status == 1);
    CHECK(mount.daemon_pid() == 0);
}

TEST_CASE("no command and no event tells a user the names of others' files") {
    const Lower lower;
    const Mount mount(lower);
    const Path all = open_directory_for_all(mount / "all");
    fs::create_directories(mount / "closed/hidden-folder");
    fs::permissions(mount / "closed", fs::perms::owner_all);
    const Follower follower(mount, guest_user);
    const Follower administrator(mount);

    mount.qufs({"rule", "add", "closed/hidden-folder", "hidden*.json", "redact"});
    write_file(lower / "closed/hidden-folder/hidden.json", "{ not JSON");
    CHECK(open_error(mount / "closed/hidden-folder/hidden.json", O_RDONLY) == EACCES);
    write_file(mount / "closed/hidden-file", "text");
    mount.qufs({"snapshot", "create", ".", "first"});
    fs::remove(mount / "closed/hidden-file");
    as_user(guest_user, [&] { write_file(all / "mine", "text"); });
    mount.qufs({"sync"});

    REQUIRE(administrator.comes_to_hear("removed /closed/hidden-file 0"));
    REQUIRE(follower.comes_to_hear("saved /all/mine 2002"));
    CHECK(follower.events() ==
          Texts{"listening", "created /all/mine 2002", "saved /all/mine 2002"});
    const Fd root = open_file(mount.path(), O_PATH);
    as_user(guest_user, [&] {
        const RawNetlink netlink;
        for (const std::string& name : kPublicRequests) {
            for (const char* path : {"", "closed"}) {
                const std::string arguments =
                    R"({"stream":0,"after":0,"ticket":0,"word":"snap-first","path":")" +
                    std::string(path) + R"(","name":")" + path + "\"}";
                CHECK_THAT(netlink.relay(root.get(), name, arguments).bytes, !Contains("hidden"));
            }
        }
    });
    for (const Command& command : {Command{"snapshot", "diff"}, {"undelete", ".", "--dry-run"}}) {
        const Outcome outcome = mount.try_qufs(command, guest_user);
        CHECK_THAT(outcome.out + outcome.err, !Contains("hidden"));
        CHECK_THAT(mount.qufs(command), Contains("hidden-file"));
    }
}

TEST_CASE("no symbolic link or name of a user's takes the daemon outside the mount") {
    const Lower lower;
    const Mount mount(lower);
    const Path all = open_directory_for_all(mount / "all");
    const Path outside = scratch_directory();
    write_file(outside / "app.env", "NOTE=from outside\n", 0600);
    mount.qufs({"rule", "add", ".", "*.env", "redact", "trust-user=guest"});
    mount.qufs({"rule", "add", ".", "*", "protect"});
    mount.kill_daemon();

    // What the spool and the notices name is a link by the time that the daemon looks.
    as_user(guest_user, [&] {
        fs::create_directories(all / "folder");
        write_file(all / "folder/plain", "mine");
        write_file(all / "file", "mine");
        fs::remove_all(all / "folder");
        fs::remove(all / "file");
        fs::create_symlink(outside, all / "folder");
        fs::create_symlink(outside / "app.env", all / "file");
        fs::create_symlink(outside / "app.env", all / "link.env");
        // The mount allows none in a container.
        fs::create_directory(lower / "all/box.quFile");
        fs::create_symlink(outside / "app.env", lower / "all/box.quFile/.policy");
        fs::create_symlink(outside / "app.env", lower / "all/box.quFile/box");
    });
    write_file(outside / "plain", "from outside", 0600);
    const Fd watch(checked(::inotify_init1(IN_NONBLOCK), "inotify"));
    checked(::inotify_add_watch(watch.get(), outside.c_str(), IN_ALL_EVENTS), "inotify");

    mount.start_daemon();
    mount.qufs({"snapshot", "create", ".", "first"});
    mount.qufs({"sync"});
    mount.qufs({"scrub"});
    const Fd root = open_file(mount.path(), O_PATH);
    as_user(guest_user, [&] {
        for (const char* name : {"link.env", "box", "folder/app.env", ".quFile.snap-first/file"}) {
            CHECK(open_error(all / name, O_RDONLY) != 0);
        }
        CHECK(version_texts(all / "file") == Texts{"mine"});
        const RawNetlink netlink;
        for (const std::string& path :
             {"../../.." + outside.native() + "/plain", outside.native() + "/plain",
              std::string("all/folder/app.env"), std::string(".qufs/rules.json")}) {
            for (const char* name : {"history log", "history stat", "history list", "explain"}) {
                CAPTURE(name, path);
                const std::string arguments =
                    R"({"word":"snap-first","path":")" + path + R"(","name":")" + path + "\"}";
                CHECK_THAT(netlink.relay(root.get(), name, arguments).bytes,
                           Contains(R"({"error":)"));
            }
        }
    });
    std::array<char, kPage> events{};
    CHECK(error_of(::read(watch.get(), events.data(), events.size())) == EAGAIN);
}

}  // namespace qufs::test
