// SPDX-License-Identifier: GPL-2.0-only
// Mappings and running programs.
#include <sys/mman.h>
#include <sys/mount.h>

#include <algorithm>
#include <future>

#include "support/io.hpp"

namespace qufs::test {
namespace {

constexpr int kReadWrite = PROT_READ | PROT_WRITE;

std::size_t cached_bytes() {
    const std::string memory = read_file("/proc/meminfo");
    return std::stoul(memory.substr(memory.find("\nCached:") + 8)) * 1024;
}

int exec_error(const Path& program) {
    return as_user(root_user, [&] { return error_of(::execl(program.c_str(), "sleep", nullptr)); });
}

}  // namespace

TEST_CASE("shared mappings are coherent with reads and writes and with the lower") {
    const Lower lower(each_lower());
    const Mount mount(lower);
    write_file(mount / "file", "........");
    const Fd file = open_file(mount / "file", O_RDWR);
    const Mapping shared(file, 8, kReadWrite, MAP_SHARED);
    const Mapping below(open_file(lower / "file", O_RDWR), 8, kReadWrite, MAP_SHARED);
    const Mapping copy(file, 8, kReadWrite, MAP_PRIVATE);

    shared.store(0, "a");
    below.store(1, "b");
    write_at(file, 2, "c");
    copy.store(3, "d");
    write_at(file, 4, "e");
    CHECK(shared.text() == "abc.e...");
    CHECK(below.text() == "abc.e...");
    CHECK(read_at(file, 0, 9) == "abc.e...");
    CHECK(copy.text() == "abcd....");
}

TEST_CASE("a mapping outlives its descriptor and its name") {
    Lower lower;
    Mount mount(lower);
    write_file(mount / "file", "before");
    fs::create_hard_link(mount / "file", mount / "link");
    fs::last_write_time(mount / "file", fs::file_time_type::clock::now() - std::chrono::hours(1));
    const auto modified = fs::last_write_time(mount / "link");
    {
        const Mapping mapping(open_file(mount / "file", O_RDWR), 6, kReadWrite, MAP_SHARED);
        fs::remove(mount / "file");
        mapping.store(0, "after!");
        CHECK(::msync(mapping.data(), 6, MS_SYNC) == 0);
    }
    CHECK((fs::last_write_time(mount / "link") > modified));
    mount.unmount();
    lower.unmount();
    lower.mount();
    CHECK(read_file(lower / "link") == "after!");
}

TEST_CASE("a mapping names the path that was opened and keeps the mount busy") {
    if (!bind_only() && !kernel_at_least(6, 12)) {
        QUFS_SKIP("a known departure: before Linux 6.12 a mapping holds the lower's path");
    }
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "text");
    const Mapping mapping(open_file(mount / "file", O_RDONLY), 4, PROT_READ, MAP_SHARED);
    CHECK_THAT(read_file("/proc/self/maps"), Catch::Contains(mount / "file"));
    CHECK(error_of(::umount(mount.path().c_str())) == EBUSY);
}

TEST_CASE("there is one page cache") {
    constexpr std::size_t kSize = 32 * kMiB;
    const Lower lower;
    const Mount mount(lower);
    write_file(lower / "file", std::string(kSize, 'a'));
    const Fd file = open_file(mount / "file", O_RDONLY);
    const Mapping below(open_file(lower / "file", O_RDONLY), kSize, PROT_READ, MAP_SHARED);
    REQUIRE(::fsync(file.get()) == 0);
    REQUIRE(::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED) == 0);
    REQUIRE(below.resident_pages() == 0);

    const std::size_t before = cached_bytes();
    for (std::size_t at = 0; at < kSize; at += kMiB) {
        REQUIRE(read_at(file, static_cast<off_t>(at), kMiB).size() == kMiB);
    }
    CHECK(below.resident_pages() == kSize / kPage);
    CHECK(cached_bytes() < before + kSize * 3 / 2);
}

// XFS takes the inode's lock for plain reads, and that lock comes before the address space's.
TEST_CASE("mmap races write on XFS", "[races]") {
    constexpr int kRounds = 1500;
    constexpr std::size_t kSize = 8 * kPage;
    const Lower lower(LowerType::xfs);
    const Mount mount(lower);
    write_file(mount / "file", std::string(kSize, '.'));
    write_file(mount / "other", std::string(kSize, 'w'));
    const Fd file = open_file(mount / "file", O_RDWR);
    const Fd other = open_file(mount / "other", O_RDWR);
    const auto repeat = [](std::function<void()> step) {
        return std::async(std::launch::async, [step = std::move(step)] {
            for (int round = 0; round < kRounds; ++round) {
                step();
            }
        });
    };

    // Each thread owns a part of the same page. Buffers are fresh mappings, so that each call
    // faults while it holds the file's locks.
    std::array threads{
        repeat([&] { ++Mapping(file, kSize, kReadWrite, MAP_SHARED).bytes()[0]; }),
        repeat([&] {
            write_at(file, 1, {Mapping(other, kSize, PROT_READ, MAP_SHARED).data(), 100});
        }),
        repeat([&] {
            const Mapping self(file, kSize, kReadWrite, MAP_SHARED);
            checked(::pread(file.get(), self.data() + 101, 100, kPage), "read into the file");
            write_at(file, 2 * kPage, {self.data() + 3 * kPage, kPage});
        }),
        repeat([&] {
            write_at(file, kSize, "tail");
            checked(::ftruncate(file.get(), kSize), "truncate");
        }),
    };
    std::ranges::for_each(threads, &std::future<void>::get);

    std::string expected(kSize, '.');
    expected[0] = static_cast<char>('.' + kRounds);
    expected.replace(1, 100, 100, 'w');
    CHECK((read_file(mount / "file") == expected));
}

TEST_CASE("a running program cannot be written and one open for writing cannot run") {
    const Lower lower;
    const Mount mount(lower);
    const Path program = mount / "sleep";
    fs::copy_file("/bin/sleep", program);
    fs::create_hard_link(program, mount / "link");
    {
        const Fd writer = open_file(program, O_WRONLY);
        CHECK(exec_error(program) == ETXTBSY);
    }
    {
        const Mapping writer(open_file(program, O_RDWR), kPage, kReadWrite, MAP_SHARED);
        CHECK(exec_error(program) == ETXTBSY);
    }
    {
        const Process running({program, "600"});
        REQUIRE(comes_to_wait_in(running.pid(), "nanosleep"));
        CHECK(fs::read_symlink("/proc/" + std::to_string(running.pid()) + "/exe") == program);
        drop_caches();
        CHECK(open_error(program, O_WRONLY) == ETXTBSY);
        CHECK(open_error(mount / "link", O_WRONLY) == ETXTBSY);
        CHECK(error_of(::truncate(program.c_str(), 0)) == ETXTBSY);
    }
    CHECK(open_error(program, O_WRONLY) == 0);
    CHECK(run({program, "0"}).status == 0);
}

TEST_CASE("setuid and execute-only programs and scripts run") {
    const Lower lower;
    const Mount mount(lower);
    const Path program = mount / "id";
    fs::copy_file("/usr/bin/id", program);
    REQUIRE(::chown(program.c_str(), trusted_user.uid, 0) == 0);
    REQUIRE(::chmod(program.c_str(), 04711) == 0);
    CHECK(must_run({program, "-u"}, {.user = guest_user}) == "2001\n");

    // The kernel reads these bits from the mount's inode, which must not lag behind the lower's.
    REQUIRE(::chmod((lower / "id").c_str(), 0711) == 0);
    CHECK(must_run({program, "-u"}, {.user = guest_user}) == "2002\n");

    write_file(mount / "script", "#!/bin/sh\necho \"$0\"\n", 0755);
    CHECK(must_run({mount / "script"}) == (mount / "script").string() + "\n");
}

}  // namespace qufs::test
