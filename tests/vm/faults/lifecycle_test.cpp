// SPDX-License-Identifier: GPL-2.0-only
// Allocation failures while the module, a mount or a daemon starts, and during commands.
#include <sys/syscall.h>

#include <cstdlib>
#include <optional>

#include "faults/sweep.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

const std::string secret = "TOKEN=secret\n";

void add_rule(const Mount& mount, const std::string& glob) {
    mount.qufs({"rule", "add", ".", glob, "redact", "trust-user=root"});
}

// A new file each time, so that no answer is cached.
void require_rule_in_force(const Lower& lower, const Mount& mount, const std::string& suffix) {
    const std::string name = std::to_string(list_names(lower.path()).size()) + suffix;
    write_file(lower / name, secret);
    REQUIRE(read_file(mount / name) == secret);
    const ActingAs guest(guest_user);
    REQUIRE(read_file(mount / name) == "TOKEN=REDACTED\n");
}

void load_module() {
    const char* path = std::getenv("QUFS_MODULE");
    REQUIRE(path != nullptr);
    const Fd module = open_at(AT_FDCWD, path, O_RDONLY);
    checked(::syscall(SYS_finit_module, module.get(), "", 0), "load the module");
}

void unload_module() {
    REQUIRE(eventually([] { return ::syscall(SYS_delete_module, "qufs", O_NONBLOCK) == 0; }));
}

}  // namespace

TEST_CASE("loading the module survives each failed allocation", "[debug]") {
    sweep({.prepare = unload_module, .attempt = load_module, .recover = [] {
               if (!std::filesystem::exists("/sys/module/qufs")) {
                   load_module();
               }
           }});
}

TEST_CASE("mounting survives each failed allocation", "[debug]") {
    const Lower lower(LowerType::tmpfs);
    add_rule(Mount(lower), "*.env");
    std::optional<Mount> mount;
    sweep({.attempt = [&] { mount.emplace(lower); },
           .recover =
               [&] {
                   if (mount) {
                       require_rule_in_force(lower, *mount, ".env");
                   }
                   mount.reset();
               }});
    require_rule_in_force(lower, Mount(lower), ".env");
}

TEST_CASE("restarting the daemon survives each failed allocation", "[debug]") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    add_rule(mount, "*.env");
    bool started = true;
    sweep({.prepare =
               [&] {
                   mount.kill_daemon();
                   started = false;
               },
           .attempt =
               [&] {
                   mount.start_daemon();
                   started = true;
               },
           .recover =
               [&] {
                   if (!started) {
                       mount.start_daemon();
                   }
                   require_rule_in_force(lower, mount, ".env");
               }});
}

TEST_CASE("a status request survives each failed allocation", "[debug]") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    const pid_t daemon = mount.daemon_pid();
    sweep({.attempt = [&] { check_equal(mount.daemon_pid(), daemon); }});
}

TEST_CASE("adding a rule survives each failed allocation", "[debug]") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    add_rule(mount, "*.env");
    unsigned round = 0;
    std::string suffix;
    sweep({.prepare = [&] { suffix = "-" + std::to_string(++round) + ".dotenv"; },
           .attempt =
               [&] {
                   mount.qufs({"rule", "add", ".", "*" + suffix, "redact", "trust-user=root",
                               "format=dotenv"});
               },
           .recover =
               [&] {
                   // The reply may be what was lost; either way the list and the module agree.
                   require_rule_in_force(lower, mount, ".env");
                   if (mount.qufs({"rule", "list"}).find(suffix) != std::string::npos) {
                       require_rule_in_force(lower, mount, suffix);
                   } else {
                       write_file(lower / suffix, secret);
                       const ActingAs guest(guest_user);
                       CHECK(read_file(mount / suffix) == secret);
                   }
               }});
}

}  // namespace qufs::test
