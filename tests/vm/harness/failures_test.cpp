// SPDX-License-Identifier: GPL-2.0-only
// Test cases that must turn a run red, for ./prove. They are hidden from ordinary runs, and need
// the module in faulty/ to be loaded in place of qufs.
#include <cstdlib>
#include <thread>

#include "support/guest.hpp"

namespace qufs::test {
namespace {

void provoke(std::string_view fault) {
    write_file("/sys/module/qufs/parameters/fault", fault);
    SUCCEED();
}

}  // namespace

TEST_CASE("warning", "[.provoke]") {
    provoke("warning");
}

TEST_CASE("report of several lines", "[.provoke]") {
    provoke("report");
}

TEST_CASE("oops", "[.provoke]") {
    provoke("oops");
}

TEST_CASE("hung task", "[.provoke]") {
    write_file("/proc/sys/kernel/hung_task_timeout_secs", "1");
    provoke("hang");
}

TEST_CASE("time-out", "[.provoke]") {
    SUCCEED();
    std::this_thread::sleep_for(std::chrono::hours(1));
}

TEST_CASE("rmmod", "[.provoke]") {
    provoke("pin");
}

TEST_CASE("leak", "[.provoke][debug]") {
    provoke("leak");
}

TEST_CASE("dirty fsck", "[.provoke]") {
    Lower lower(LowerType::ext4);
    write_file(lower / "file", "text");
    lower.unmount();
    CHECK(run({"debugfs", "-w", "-R", "sif file links_count 7", lower.device()}).status == 0);
}

TEST_CASE("assertion in a task", "[.provoke]") {
    as_user(guest_user, [] { CHECK(::getuid() == 0); });
}

TEST_CASE("no assertion", "[.provoke]") {}

TEST_CASE("early exit", "[.provoke]") {
    std::_Exit(EXIT_SUCCESS);
}

TEST_CASE("skip", "[.provoke]") {
    QUFS_SKIP("a reason");
}

TEST_CASE("no fault, after all of those", "[.provoke]") {
    provoke("none");
}

}  // namespace qufs::test
