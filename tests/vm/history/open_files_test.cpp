// SPDX-License-Identifier: GPL-2.0-only
// Files that stay open or mapped while history is made.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <csignal>

#include "support/past.hpp"
#include "ways.hpp"

namespace qufs::test {

TEST_CASE("an edit lasts until its last writer has closed and unmapped the file") {
    const Lower lower(each_lower());
    INFO(lower.type());
    write_file(lower / "file", "....");
    const Mount mount(lower);
    {
        Fd first = open_file(mount / "file", O_RDWR);
        const Mapping mapping(first, kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
        write_at(first, 0, "a");
        write_at(open_file(mount / "file", O_WRONLY), 1, "b");
        first.reset();
        mapping.store(2, "c");
        CHECK(read_file(version_path(mount / "file", 1)) == "....");
        mapping.store(3, "d");
    }
    CHECK(version_texts(mount / "file") == Texts{"....", "abcd"});
}

TEST_CASE("sync gives a version to each file that stays open") {
    const Lower lower(each_lower(), {.size_mib = 2048});
    INFO(lower.type());
    const std::map<Path, std::size_t> sizes{{"written", 8 * kPage},
                                            {"log", 100},
                                            {"mapped", 8 * kPage},
                                            {"borrowing", kBorrowingSize + kMiB}};
    std::map<Path, std::vector<Digest>> expected;
    const auto remember = [&] {
        for (const auto& [name, size] : sizes) {
            expected[name].push_back(read_digest(lower / name, Depth::ends));
        }
    };
    for (const auto& [name, size] : sizes) {
        plant_file(lower / name, size, size);
    }
    remember();
    const Mount mount(lower);
    {
        const Fd written = open_file(mount / "written", O_WRONLY);
        const Fd log = open_file(mount / "log", O_WRONLY | O_APPEND);
        const auto map = [&](const Path& name) {
            return Mapping(open_file(mount / name, O_RDWR), sizes.at(name), PROT_WRITE, MAP_SHARED);
        };
        const std::array mappings{map("mapped"), map("borrowing")};
        for (unsigned round = 1; round <= 3; ++round) {
            write_at(written, 10, pattern(kPage, round));
            write_at(log, 0, pattern(10, round));
            // The first page is already writable when it is changed again.
            for (const Mapping& mapping : mappings) {
                mapping.store(0, pattern(round * kPage, round));
            }
            remember();
            if (round < 3) {
                mount.qufs({"sync", "."});
            }
        }
    }
    mount.qufs({"sync", "."});
    for (const auto& [name, digests] : expected) {
        INFO(name);
        CHECK(version_digests(mount / name, Depth::ends) == digests);
    }
}

TEST_CASE("a file that loses its name while it is open keeps the bytes that it had then") {
    const Lower lower(each_lower());
    INFO(lower.type());
    for (const char* name : {"unlinked", "replaced", "mapped", "read", "reopened"}) {
        write_file(lower / name, "1111");
    }
    const Mount mount(lower);
    {
        const Fd unlinked = open_file(mount / "unlinked", O_RDWR);
        const Fd replaced = open_file(mount / "replaced", O_RDWR);
        const Mapping mapped(open_file(mount / "mapped", O_RDWR), kPage, PROT_WRITE, MAP_SHARED);
        const Fd read = open_file(mount / "read", O_RDONLY);
        const Fd handle = open_file(mount / "reopened", O_PATH);
        write_at(unlinked, 0, "22");
        write_at(replaced, 0, "22");
        mapped.store(0, "22");
        for (const char* name : {"unlinked", "mapped", "read", "reopened"}) {
            fs::remove(mount / name);
        }
        write_file(mount / "new", "new");
        fs::rename(mount / "new", mount / "replaced");
        write_at(unlinked, 1, "33");
        write_at(replaced, 1, "33");
        mapped.store(1, "33");
        write_file("/proc/self/fd/" + std::to_string(handle.get()), "3333");

        CHECK(status_of(unlinked).stx_nlink == 0);
        CHECK(status_of(read).stx_nlink == 0);
        mount.qufs({"sync", "."});
        CHECK(read_at(unlinked, 0, 10) == "2331");
        CHECK(read_at(read, 0, 10) == "1111");
    }
    CHECK(version_texts(mount / "unlinked") == Texts{"1111", "2211"});
    CHECK(version_texts(mount / "replaced") == Texts{"1111", "2211", "new"});
    CHECK(version_texts(mount / "mapped") == Texts{"1111", "2211"});
    CHECK(version_texts(mount / "read") == Texts{"1111"});
    CHECK(version_texts(mount / "reopened") == Texts{"1111"});
}

TEST_CASE("a deleted file that is then made immutable does not stop history") {
    const Lower lower;
    const Mount mount(lower);
    const auto protect = [&](const char* name) {
        write_file(mount / name, name);
        Fd file = open_file(mount / name, O_RDONLY);
        fs::remove(mount / name);
        int flags = 0;
        checked(::ioctl(file.get(), FS_IOC_GETFLAGS, &flags), "get flags");
        flags |= FS_IMMUTABLE_FL;
        checked(::ioctl(file.get(), FS_IOC_SETFLAGS, &flags), "set flags");
        return file;
    };
    mount.kill_daemon();
    protect("closed");
    const Fd open = protect("open");
    mount.start_daemon();
    mount.qufs({"sync", "."});

    CHECK(version_texts(mount / "closed") == Texts{"closed"});
    CHECK(version_texts(mount / "open") == Texts{"open"});
    CHECK((status_of(open).stx_attributes & STATX_ATTR_IMMUTABLE) != 0);
    CHECK(std::ranges::count_if(list_names(lower / ".qufs/spool"),
                                [](const auto& name) { return name.starts_with("kept-"); }) == 1);
    CHECK_THAT(mount.daemon_log(), !Catch::Contains("error"));
}

TEST_CASE("sync never cuts an edit in the middle of a write", "[races]") {
    constexpr std::size_t kSize = 16 * kPage;
    const Lower lower(GENERATE(LowerType::ext4, LowerType::xfs));
    write_file(lower / "file", std::string(kSize, '\0'));
    const Mount mount(lower);
    {
        const Task writer = start_as(root_user, [&] {
            const Fd file = open_file(mount / "file", O_WRONLY);
            for (unsigned count = 1;; ++count) {
                write_at(file, 0, std::string(kSize, static_cast<char>(count)));
            }
        });
        for (int round = 0; round < 5; ++round) {
            mount.qufs({"sync", "."});
        }
        ::kill(writer.pid(), SIGSTOP);
        CHECK(comes_to_wait_in(writer.pid(), "signal"));
    }
    const Texts versions = version_texts(mount / "file");
    CHECK(versions.size() >= 4);
    for (const std::string& version : versions) {
        CHECK(digest_of(version) == digest_of(std::string(kSize, version.at(0))));
    }
}

}  // namespace qufs::test
