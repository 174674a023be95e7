// SPDX-License-Identifier: GPL-2.0-only
// The guest has no init system, so this starts a real systemd in namespaces of its own.
#include <fmt/core.h>

#include <csignal>

#include "io/json.hpp"
#include "io/text.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

using Catch::Contains;

constexpr const char* kSystemd = "/lib/systemd/systemd";

// It has no units but an empty target, no generators and no message bus, as early in a boot.
class Systemd {
  public:
    Systemd()
        : parent_({"unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--cgroup", "sh",
                   "-ec", R"(
              mount -t tmpfs run /run
              mkdir /run/units
              printf '[Unit]\nDefaultDependencies=no\n' >/run/units/idle.target
              export container=test SYSTEMD_UNIT_PATH=/run/systemd/transient:/run/units
              export SYSTEMD_GENERATOR_PATH=/run/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/run/none
              exec "$0" --unit=idle.target --log-target=null --show-status=no)",
                   kSystemd}) {
        REQUIRE(eventually([this] {
            pid_ = trim(read_file(fmt::format("/proc/{0}/task/{0}/children", parent_.pid())));
            return !pid_.empty() &&
                   std::filesystem::exists(fmt::format("/proc/{}/root/run/systemd/private", pid_));
        }));
    }

    [[nodiscard]] Outcome run(Command command) const {
        command.insert(command.begin(),
                       {"nsenter", "--target", pid_, "--pid", "--mount", "--cgroup"});
        return test::run(command);
    }

    // 0 if there is none.
    [[nodiscard]] int64_t daemon_pid(const Path& mount) const {
        return Json::parse(run({"qufs", "status", "--json", mount}).out)["daemon"]["pid"].integer();
    }

    // Returns when everything in its namespaces has gone.
    void stop() {
        ::kill(parse_number<pid_t>(pid_).value(), SIGKILL);
        parent_.wait();
    }

  private:
    Process parent_;
    std::string pid_;
};

}  // namespace

TEST_CASE("under systemd the daemon is a service, which is restarted after a crash") {
    if (!std::filesystem::exists(kSystemd)) {
        QUFS_SKIP("systemd is not installed");
    }
    const Lower lower(LowerType::tmpfs);
    const Path target = scratch_directory() / "100%n $HOME";
    std::filesystem::create_directory(target);
    write_file(lower / "app.env", "KEY=hunter2\n");
    Systemd systemd;
    const Command mount{"mount", "-t", "qufs", lower.path(), target};
    const auto succeeds = [&](const Command& command) {
        const Outcome outcome = systemd.run(command);
        INFO(outcome);
        REQUIRE(outcome.status == 0);
        return outcome.out;
    };

    succeeds(mount);
    succeeds({"qufs", "rule", "add", target, "*.env", "redact"});
    const int64_t first = systemd.daemon_pid(target);
    CHECK_THAT(succeeds({"cat", fmt::format("/proc/{}/cgroup", first)}), Contains("/qufsd-0:"));

    succeeds({"kill", "-KILL", std::to_string(first)});
    CHECK(eventually([&] {
        const int64_t pid = systemd.daemon_pid(target);
        return pid != 0 && pid != first;
    }));
    CHECK(succeeds({"cat", target / "app.env"}) == "KEY=REDACTED\n");

    succeeds({"umount", target});
    CHECK(eventually([&] {
        return succeeds({"systemctl", "list-units", "-aq", "qufsd-*"}).empty();
    }));

    write_file(lower / ".qufs/rules.json", "{");
    CHECK_THAT(systemd.run(mount).err, Contains("rules.json is damaged"));
    systemd.stop();
}

}  // namespace qufs::test
