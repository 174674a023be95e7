// SPDX-License-Identifier: GPL-2.0-only
// What the module puts on the disk before a change. tests/vm/power checks the outcome.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "support/past.hpp"
#include "ways.hpp"

namespace qufs::test {
namespace {

// Reads the device, so that it sees nothing that is only in the page cache.
bool is_on_disk(const Lower& lower, const std::string& text) {
    const Fd device = open_file(lower.device(), O_RDONLY | O_DIRECT);
    const Mapping buffer(kMiB);
    for (ssize_t size = 0;
         (size = checked(::read(device.get(), buffer.data(), kMiB), "read")) > 0;) {
        if (::memmem(buffer.data(), size, text.data(), text.size()) != nullptr) {
            return true;
        }
    }
    return false;
}

}  // namespace

TEST_CASE("a file's first overwrite after each sync waits for its record") {
    const Lower lower(LowerType::ext4, {.size_mib = 32});
    write_file(lower / "file", pattern(2 * kPage));
    const Mount mount(lower);
    for (const std::string way : {"write", "mapping", "truncation"}) {
        INFO(way);
        mount.qufs({"sync", "."});
        // These bytes stay in the page cache, so only a record can take them to the disk.
        const std::string old = "what came before the " + way;
        write_at(open_file(lower / "file", O_WRONLY), kPage, old);
        REQUIRE_FALSE(is_on_disk(lower, old));

        const Fd file = open_file(mount / "file", O_RDWR);
        if (way == "write") {
            write_at(file, kPage, "new");
        } else if (way == "mapping") {
            Mapping(file, 2 * kPage, PROT_WRITE, MAP_SHARED).store(kPage, "new");
        } else {
            checked(::ftruncate(file.get(), kPage + 1), "ftruncate");
        }
        CHECK(is_on_disk(lower, old));
    }
}

TEST_CASE("changes that wait for their records do not hold up a freeze of the lower") {
    const Lower lower;
    write_file(lower / "file", "old");
    const Mount mount(lower, Placement::elsewhere, "durability=strict");
    const Path done = scratch_directory() / "done";
    Task changer = start_as(root_user, [&] {
        while (!fs::exists(done)) {
            fs::create_hard_link(mount / "file", mount / "link");
            fs::rename(mount / "link", mount / "moved");
            fs::permissions(mount / "moved", fs::perms::owner_all);
            write_at(open_file(mount / "moved", O_WRONLY), 0, "new");
            fs::remove(mount / "moved");
        }
    });
    const Fd root = open_file(lower.path(), O_DIRECTORY);
    for (int round = 0; round < 40; ++round) {
        ::usleep(1000 * round);
        checked(::ioctl(root.get(), FIFREEZE, 0), "freeze");
        checked(::ioctl(root.get(), FITHAW, 0), "thaw");
    }
    write_file(done, "");
    changer.join();
    CHECK(version_texts(mount / "file") == Texts{"old", "new"});
}

}  // namespace qufs::test
