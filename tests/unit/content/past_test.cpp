// SPDX-License-Identifier: GPL-2.0-only
// Recovering a file's earlier bytes from the live file and the spool, or saying why not.
#include <catch2/catch.hpp>

#include "rig.hpp"

namespace qufs::test {
namespace {

using history::FileAt;

constexpr const char* kAround = "lost: it was changed around qufs";
constexpr const char* kGap = "lost: changes to it may not have been recorded";
constexpr const char* kCrash = "lost: it may not have reached the disk before a crash";
constexpr int64_t kSecondNs = 1'000'000'000;

// A file that has been left alone for a while.
struct Settled : Rig {
    explicit Settled(SimulatedLower::Options options = {}, size_t size = 40 * kKiB)
        : Rig(options), bytes(noise(1, size)) {
        module.save("/f", bytes);
        lower.advance(kSecondNs);
        module.create("/other");
        state = now("/f");
    }

    // Read directly and by way of the store, which must agree.
    std::string outcome() {
        std::string direct = verdict(read(state), bytes);
        CHECK(verdict(recover(state), bytes) == direct);
        return direct;
    }

    void leave_gap(const std::function<void()>& calls) {
        module.overflowing = true;
        calls();
        module.overflowing = false;
    }

    std::string bytes;
    FileAt state;
};

}  // namespace

TEST_CASE("every earlier state of a file is recovered, on each kind of lower") {
    const unsigned kind = GENERATE(range(0U, 8U));
    CAPTURE(kind);
    Rig rig({.handles = (kind & 1U) != 0, .reflinks = (kind & 2U) != 0, .links = (kind & 4U) != 0});
    std::mt19937_64 random(kind);
    std::string path = "/f";
    rig.module.save(path, noise(kind, 1200 * kKiB));
    std::vector<std::pair<FileAt, std::string>> states;
    for (int edit = 0; edit < 16; ++edit) {
        const uint64_t size = states.emplace_back(rig.now(path), rig.lower.bytes(path)).first.size;
        if (edit % 5 == 4) {
            rig.module.rename(path, path + "x");
            rig.module.chmod(path += "x", 0600);
        }
        SimulatedModule::File file = rig.module.open(path);
        for (int call = 0; call < 3; ++call) {
            const uint64_t offset = random() % (size + 1);
            const uint64_t choice = edit == 1 ? 0 : 1 + random() % 6;
            if (choice == 0) {
                file.write(0, noise(random(), 1100 * kKiB));
            } else if (choice == 1) {
                file.truncate(offset + random() % (400 * kKiB));
            } else if (choice == 2) {
                file.punch(offset, random() % (400 * kKiB));
            } else {
                file.write(choice == 3 ? size : offset, noise(random(), random() % 20000));
            }
        }
    }
    for (const bool removed : {false, true}) {
        if (removed) {
            rig.module.remove(path);
            rig.module.save(path, "another file");
        }
        for (const auto& [state, bytes] : states) {
            CAPTURE(removed, state.position);
            CHECK(verdict(removed ? rig.recover(state) : rig.read(state), bytes) == "same");
        }
    }
}

TEST_CASE("a file that is overwritten while it is copied gives its earlier bytes") {
    Settled rig({}, kMiB);
    std::mt19937_64 random(1);
    unsigned reads = 0;
    rig.lower.before_read = [&] {
        SimulatedModule::File file = rig.module.open("/f");
        file.write(random() % kMiB, noise(random(), 100 * kKiB));
        if (++reads == 3) {
            file.truncate(900 * kKiB);
        }
    };
    CHECK(verdict(rig.recover(rig.state), rig.bytes) == "same");
    CHECK(reads >= 3);
}

TEST_CASE("a range past a version's end is refused") {
    Settled rig;
    std::array<std::byte, 2> buffer{};
    for (const uint64_t offset : {rig.state.size - 1, UINT64_MAX}) {
        CHECK(error_of([&] { rig.keeper.read(rig.state, offset, buffer); }) == EINVAL);
    }
}

TEST_CASE("a change around the module loses what was not saved before it") {
    Settled rig({.handles = GENERATE(true, false)});
    const auto tamper = [&] { rig.module.around([&] { rig.module.write("/f", 9000, "x"); }); };
    SECTION("with no record since") {
        tamper();
        CHECK(rig.outcome() == kAround);
    }
    SECTION("before an edit that saves the wrong bytes") {
        tamper();
        rig.module.save("/f", "new");
        CHECK(rig.outcome() == kAround);
    }
    SECTION("after an edit of another part") {
        rig.module.write("/f", 0, "new");
        tamper();
        CHECK(rig.outcome() == kAround);
    }
    SECTION("during the copy") {
        rig.lower.before_read = tamper;
        CHECK(rig.outcome() == kAround);
    }
    SECTION("before a removal") {
        tamper();
        rig.module.remove("/f");
        CHECK(rig.outcome() == kAround);
    }
    SECTION("by another file with the same name and inode number") {
        rig.module.around([&] {
            rig.module.remove("/f");
            rig.module.save("/f", noise(2, rig.bytes.size()));
        });
        REQUIRE(rig.now("/f").file.id.inode == rig.state.file.id.inode);
        CHECK(rig.outcome() == kAround);
    }
    SECTION("by removal") {
        rig.module.around([&] { rig.module.remove("/f"); });
        CHECK(rig.outcome() == "lost: the live file cannot be found");
    }
    SECTION("after all of it was saved") {
        rig.module.save("/f", noise(2, rig.bytes.size()));
        tamper();
        CHECK(rig.outcome() == "same");
    }
}

TEST_CASE("a gap loses only the files that may have changed in it") {
    Settled rig;
    const auto elsewhere = [&] { rig.module.write("/other", 0, "x"); };
    SECTION("another file") {
        rig.leave_gap(elsewhere);
        rig.module.write("/f", 0, "new");
        CHECK(rig.outcome() == "same");
    }
    SECTION("this file") {
        rig.leave_gap([&] { rig.module.write("/f", 0, "new"); });
        rig.module.save("/f", "newer");
        CHECK(rig.outcome() == kAround);
    }
    SECTION("an open file") {
        SimulatedModule::File file = rig.module.open("/f");
        rig.leave_gap([&] { file.write(0, "new"); });
        CHECK(rig.outcome() == kGap);
    }
    SECTION("a file so fresh that a change might not move its ctime") {
        rig.module.chmod("/f", 0600);
        rig.leave_gap(elsewhere);
        CHECK(rig.outcome() == kGap);
    }
}

TEST_CASE("bytes that a full spool could not save are lost, and the rest are not") {
    Settled rig;
    rig.module.spool_full = true;
    rig.module.write("/f", 5000, "new");
    CHECK(rig.outcome() == "lost: the spool could not take its bytes when they were overwritten");
    std::string rest(30 * kKiB, '\0');
    rig.keeper.read(rig.state, 8192, std::as_writable_bytes(std::span(rest)));
    CHECK(verdict(rest, rig.bytes.substr(8192, rest.size())) == "same");
}

TEST_CASE("old bytes that are damaged in the spool are lost") {
    SECTION("a record") {
        Settled rig;
        rig.module.write("/f", 0, "new");
        REQUIRE(rig.outcome() == "same");
        REQUIRE(rig.spool.record_at(0));
        flip_bit(rig.machine.directory.path / "spool/log-0000000000000000",
                 rig.state.position + 2000);
        CHECK(rig.outcome() == "lost: its copy in the spool is damaged");
    }
    SECTION("a clone") {
        Settled rig({.reflinks = true}, kMiB);
        rig.module.save("/f", "new");
        REQUIRE(rig.outcome() == "same");
        for (const DirectoryEntry& entry : list_directory(rig.machine.directory.spool.get())) {
            if (entry.name.starts_with(QUFS_SPOOL_KEPT_PREFIX)) {
                std::filesystem::remove(rig.machine.directory.path / "spool" / entry.name);
            }
        }
        CHECK(rig.outcome() == "lost: its copy in the spool is missing");
    }
}

TEST_CASE("after a crash, only what can be proven is recovered") {
    Settled rig({.power_cuts = true});
    rig.state.durable = true;
    const auto after_crash = [&](bool stored) {
        rig.module.writer().sync();
        rig.lower.sync();
        Rig after(rig, 1);
        after.spool.refresh();
        return verdict(stored ? after.recover(rig.state) : after.read(rig.state), rig.bytes);
    };
    SECTION("a file that was saved whole") {
        rig.module.save("/f", "new");
        CHECK(after_crash(true) == "same");
    }
    SECTION("a removed file, if its bytes were durable") {
        rig.module.remove("/f");
        CHECK(after_crash(true) == "same");
        rig.state.durable = false;
        CHECK(after_crash(true) == kCrash);
    }
    SECTION("a file that has no record is read, and not stored") {
        CHECK(after_crash(false) == "same");
        CHECK(after_crash(true) == kCrash);
    }
    SECTION("not one that was edited, since its later records may be lost") {
        rig.module.write("/f", 0, "new");
        CHECK(after_crash(false) == kCrash);
        CHECK(after_crash(true) == kCrash);
    }
}

TEST_CASE("the holes of a sparse file are neither read nor stored") {
    constexpr uint64_t kSize = uint64_t{1} << 40;
    const bool borrow = GENERATE(false, true);
    Rig rig({.reflinks = GENERATE(false, true)});
    rig.module.create("/f");
    rig.module.write("/f", kSize / 2 - 3, "island");
    rig.module.open("/f").truncate(kSize);
    const FileAt state = rig.now("/f");
    const std::string_view how =
        GENERATE(as<std::string_view>{}, "in the live file", "in the spool");
    INFO(how);
    if (how == "in the live file") {
        rig.module.write("/f", kSize / 4, "later");
    }
    if (how == "in the spool") {
        rig.module.save("/f", "");
    }
    const history::Content content = rig.keeper.capture(state, borrow, {}).content.value();
    CHECK(rig.keeper.rescue(content, state.file, 0, kSize) == 0);
    CHECK(rig.lower.bytes_read() < 2 * kMiB);
    CHECK(rig.store.space().stored_bytes < 4 * kKiB);

    const auto around = [&](uint64_t offset) {
        std::string bytes(10, '?');
        rig.keeper.read(content, {}, offset - 5, std::as_writable_bytes(std::span(bytes)));
        return bytes;
    };
    CHECK(around(kSize / 2) == std::string("\0\0island\0\0", 10));
    CHECK(around(kSize / 4) == std::string(10, '\0'));
    CHECK(around(kSize - 5) == std::string(10, '\0'));
}

}  // namespace qufs::test
