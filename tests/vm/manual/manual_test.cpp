// SPDX-License-Identifier: GPL-2.0-only
// Runs the commands in the README and the guide, as they stand there.
#include <sys/mount.h>

#include <map>
#include <regex>
#include <sstream>

#include "io/error.hpp"
#include "support/guest.hpp"
#include "support/io.hpp"
#include "support/nfs.hpp"

namespace qufs::test {
namespace {

// Commands that need a host or a whole system, and the script that has each.
const std::map<std::string, std::string> kRunElsewhere{
    {"make check", ".ci/run"},
    {"make demo", "tests/fresh-clone"},
    {"make deb", "tests/packages/run"},
    {"sudo apt-get install linux-headers-amd64 ./build/deb/qufs_*.deb ./build/deb/qufs-dkms_*.deb",
     "tests/packages/stages"}};

struct Example {
    std::string command;
    std::vector<std::string> output;  // "..." is any lines
};

// An `sh` block has only commands. A `console` block has "$ " before each, and then its output.
std::vector<Example> examples_in(const std::string& page) {
    std::vector<Example> examples;
    std::istringstream lines(read_file(source_dir() / page));
    std::string block;
    for (std::string line; std::getline(lines, line);) {
        if (line.starts_with("```")) {
            block = block.empty() ? line : "";
            REQUIRE((block.empty() || block == "```sh" || block == "```console"));
        } else if (block == "```sh") {
            examples.push_back({line.substr(0, line.find("  ")), {"..."}});
        } else if (!block.empty() && line.starts_with("$ ")) {
            examples.push_back({line.substr(2), {}});
        } else if (!block.empty()) {
            examples.back().output.push_back(line);
        }
    }
    return examples;
}

std::regex pattern_of(const std::vector<std::string>& output) {
    std::string pattern;
    for (const std::string& line : output) {
        pattern +=
            line == "..."
                ? "(.*\n)*"
                : std::regex_replace(line, std::regex(R"([.*+?^$()[\]{}|\\])"), R"(\$&)") + '\n';
    }
    return std::regex(pattern);
}

constexpr time_t kAgeSeconds = 2 * 24 * 3600;  // of the files

void shift_clock(time_t seconds) {
    timespec now{};
    checked(::clock_gettime(CLOCK_REALTIME, &now), "read the clock");
    now.tv_sec += seconds;
    checked(::clock_settime(CLOCK_REALTIME, &now), "set the clock");
}

// The machine that the pages assume. Its sudo asks nothing.
class Machine {
  public:
    Machine() : work_("none", lower_.path(), made("/srv/work"), MS_BIND) {
        checked(::mount(nullptr, "/srv/work", nullptr, MS_PRIVATE, nullptr), "make private");
        fs::copy_file("/usr/bin/setpriv", tools_ / "setpriv");
        fs::permissions(tools_ / "setpriv", fs::perms::set_uid, fs::perm_options::add);
        write_file(tools_ / "sudo", R"(#!/bin/sh
            user=root
            [ "$1" != -u ] || { user=$2 && shift 2; }
            exec "${0%/*}/setpriv" --reuid "$user" --regid 0 --clear-groups "$@")",
                   0755);
        for (const char* folder : {"/srv/work", "/srv/trial", "/srv/sandbox", "/backup"}) {
            checked(::chown(made(folder).c_str(), trusted_user.uid, trusted_user.gid), "chown");
        }
        shift_clock(-kAgeSeconds);
        as_user(trusted_user, [&] {
            fs::create_directory(work_ / "src");
            write_file(work_ / "src/main.c", "int main(void) {}\n");
            write_file(work_ / "src/Makefile", "main:\n");
            write_file(work_ / "app.env", "DB_PASSWORD=\"correct horse battery staple\"\n");
        });
        shift_clock(kAgeSeconds);
    }

    // In one shell, as a user would.
    void follow(const std::string& page) const {
        std::vector<Example> examples;
        std::string script = "exec 2>&1\n";
        for (const Example& example : examples_in(page)) {
            if (const auto other = kRunElsewhere.find(example.command);
                other != kRunElsewhere.end()) {
                CHECK_THAT(read_file(source_dir() / other->second),
                           Catch::Contains(example.command + '\n'));
            } else {
                script += example.command + "\necho '\f'\n";
                examples.push_back(example);
            }
        }
        const Outcome outcome = run(
            {"bash", "-ec", script},
            {.user = trusted_user,
             .environment = {"USER=trusted", "PATH=" + tools_.native() + ":/usr/sbin:/usr/bin"}});
        std::string rest = outcome.out;
        for (const Example& example : examples) {
            const size_t end = rest.find("\f\n");
            INFO(example.command << "\n" << rest.substr(0, end));
            REQUIRE(end != std::string::npos);
            CHECK(std::regex_match(rest.substr(0, end), pattern_of(example.output)));
            rest.erase(0, end + 2);
        }
    }

    static Path made(const Path& folder) {
        fs::create_directories(folder);
        return folder;
    }

  private:
    Lower lower_;
    OtherMount work_;
    Path tools_ = scratch_directory();
};

}  // namespace

TEST_CASE("each command in the README does what it says") {
    const Machine machine;
    machine.follow("README.md");
    must_run({"umount", "/srv/work"});
}

TEST_CASE("each command in the guide does what it says") {
    const Machine machine;
    const Lower exported;
    write_file(Machine::made(exported / "music") / "song.mp3", pattern(kPage));
    const NfsServer server(exported.path());
    const NfsClient client(server, "4.2");
    const OtherMount media("none", client.path(), Machine::made("/mnt/media"), MS_BIND);
    checked(::mount(nullptr, "/mnt/media", nullptr, MS_PRIVATE, nullptr), "make private");
    machine.follow("docs/guide.md");
}

}  // namespace qufs::test
