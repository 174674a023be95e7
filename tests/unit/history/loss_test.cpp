// SPDX-License-Identifier: GPL-2.0-only
// Changes that history could not see or keep, and failures of the daemon's own disk.
#include <catch2/catch.hpp>

#include "io/error.hpp"
#include "support.hpp"

using namespace qufs;
using namespace qufs::test;

namespace {

void fail_flushes(SimulatedDisk& disk, int code) {
    disk.set_hook([code](const SimulatedDisk::Operation& operation) {
        if (operation.verb == SimulatedDisk::Verb::flush) {
            throw_errno("flush", code);
        }
    });
}

}  // namespace

TEST_CASE("lost versions are logged once with their path, through failures and restarts",
          "[history]") {
    SimulatedMachine machine;
    machine.module.save("/once", "old");
    machine.module.save("/often", "old");
    auto history = machine.start();
    machine.module.spool_full = true;
    machine.module.save("/once", "new");
    for (int round = 0; round < 20; ++round) {
        machine.module.save("/often", std::to_string(round));
    }
    machine.module.spool_full = false;

    history->work();
    history.reset();
    history = machine.start();
    fail_flushes(*machine.disk, EIO);
    for (int round = 0; round < 3; ++round) {
        CHECK(error_of([&] { history->sync(); }) == EIO);
    }
    history.reset();
    machine.disk->set_hook(nullptr);
    for (int round = 0; round < 2; ++round) {
        history.reset();
        history = machine.start();
        machine.sync(*history);
        CHECK(versions_of(*history, "/once") == Strings{kLost, "new"});
    }
    CHECK(history->status().lost_versions == 21);
    CHECK(machine.messages.size() == 2);
    CHECK(logged(machine, "a version of \"/once\" is lost: the spool could not take").size() == 1);
    CHECK(logged(machine, "20 versions of \"/often\" are lost").size() == 1);
}

TEST_CASE("a version that fails to be read is logged once", "[history]") {
    SimulatedMachine machine;
    const auto history = machine.start({.borrow_bytes = 100'000});
    machine.module.save("/large", noise(1, 300'000));
    machine.sync(*history);
    machine.module.around([&] { machine.module.write("/large", 10, "unseen"); });
    for (int round = 0; round < 5; ++round) {
        CHECK((versions_of(*history, "/large").at(0) == kLost));
    }
    CHECK(machine.messages.size() == 1);
    CHECK(logged(machine, "\"/large\"").size() == 1);
}

TEST_CASE("a file that was moved unseen is still read on a lower without handles", "[history]") {
    SimulatedMachine machine({.handles = false});
    const auto history = machine.start({.borrow_bytes = 100'000});
    const std::string large = noise(1, 300'000);
    machine.module.mkdir("/old");
    machine.module.save("/old/borrowed", large);
    machine.sync(*history);
    machine.module.save("/old/uncopied", "ingest comes too late");
    machine.module.around([&] { machine.module.rename("/old", "/new"); });
    machine.sync(*history);

    const auto check_present = [&](const std::string& directory) {
        const Picture picture = picture_of(*history, {history->now()});
        CHECK((*picture.at(directory + "/borrowed").bytes == large));
        CHECK(*picture.at(directory + "/uncopied").bytes == "ingest comes too late");
    };
    check_present("/new");
    machine.module.rename("/new", "/newer");
    machine.sync(*history);
    check_present("/newer");
}

TEST_CASE("an edit while unmounted is a new version, and opens no old one to others", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.create("/file", 0600);
    machine.module.save("/file", "secret");
    machine.module.save("/chmod", "the same");
    const int64_t time_ns = mark_time(machine);
    const Picture before = picture_of(*machine.lower);
    machine.sync(*history);
    history.reset();
    machine.module.unmount();
    machine.module.save("/file", "public");
    machine.module.chmod("/file", 0644);
    machine.module.chmod("/chmod", 0755);
    history = machine.start();

    Strings versions{"secret", "public"};
    if (GENERATE(false, true)) {
        machine.module.save("/file", versions.emplace_back("later"));
    }
    machine.sync(*history);
    CHECK(versions_of(*history, "/file") == versions);
    CHECK(log_of(*history, "/file")[0].entry.attributes.mode == (S_IFREG | 0600));
    CHECK(log_of(*history, "/file")[1].entry.attributes.mode == (S_IFREG | 0644));
    CHECK_THAT(
        difference(subtree(before, "/file"), subtree(picture_at(*history, time_ns), "/file")),
        Catch::Equals(""));
    CHECK(versions_of(*history, "/chmod") == Strings{"the same"});
}

TEST_CASE("a file that is removed while unmounted can be undeleted", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.mkdir("/tree");
    machine.module.save("/tree/file", "bytes");
    machine.sync(*history);
    history.reset();
    machine.module.unmount();
    machine.module.remove_all("/tree");
    history = machine.start();
    machine.sync(*history);
    CHECK(picture_of(*history, {history->now()}).size() == 1);
    CHECK(*picture_of(*history, {history->now(), true}).at("/tree/file").bytes == "bytes");
    CHECK(versions_of(*history, "/tree/file") == Strings{"bytes"});
}

TEST_CASE("a gap in the spool is reported, and harms no stored version", "[history]") {
    SimulatedMachine machine;
    const auto history = machine.start();
    machine.module.save("/file", "one");
    machine.sync(*history);
    machine.module.overflowing = true;
    machine.module.save("/file", "unrecorded");
    machine.module.save("/file", "two");
    machine.module.overflowing = false;
    machine.module.save("/file", "three");
    machine.sync(*history);
    CHECK(versions_of(*history, "/file") == Strings{"one", "two", "three"});
    CHECK(history->status().gaps == 1);
    CHECK(logged(machine, "gap").size() == 1);
}

TEST_CASE("history goes on where it was after its disk has been full", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/file", "one");
    machine.sync(*history);
    machine.disk->set_space_limit(machine.disk->allocated_bytes());
    const std::string second = noise(1, 200'000);
    machine.module.save("/file", second);
    CHECK(error_of([&] { history->sync(); }) == ENOSPC);
    CHECK(versions_of(*history, "/file").at(0) == "one");

    machine.disk->set_space_limit(UINT64_MAX);
    machine.module.save("/file", "three");
    machine.sync(*history);
    CHECK((versions_of(*history, "/file") == Strings{"one", second, "three"}));
    history.reset();
    machine.module.unmount();
    CHECK_THAT(findings(machine), Catch::Equals(Strings{}));
}

TEST_CASE("a key names the same bytes after its file has changed", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/file", "old");
    const auto history = machine.start();
    const history::Entry entry = history->latest("/file").back();
    machine.module.save("/file", "new");
    CHECK(bytes_of(*history, entry) == "old");
    machine.module.remove("/file");
    machine.sync(*history);
    CHECK(bytes_of(*history, entry) == "old");

    std::array<std::byte, 1> byte{};
    CHECK(error_of([&] { history->read(entry.key, 3, byte); }) == EINVAL);
    CHECK(error_of([&] { history->read("", 0, byte); }) == EINVAL);
    CHECK(error_of([&] { history->read("\x7e", 0, byte); }) == EINVAL);
}
