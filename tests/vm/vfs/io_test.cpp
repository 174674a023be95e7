// SPDX-License-Identifier: GPL-2.0-only
// The ways to move bytes, other than mmap.
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include <algorithm>
#include <csignal>

#include "differential/async_io.hpp"
#include "support/io.hpp"

namespace qufs::test {
namespace {

using differential::Transfer;

// Writes 32 pages at once, syncs, and reads them back at once from a cold cache.
template <typename Engine>
void check_engine(const Lower& lower, const Mount& mount, int flags) {
    constexpr std::size_t kPages = 32;
    const Engine engine;
    const std::string content = pattern(kPages * kPage, flags);
    const Mapping buffer(content.size());
    const Fd file = open_file(mount / "file", O_RDWR | O_CREAT | O_TRUNC | flags);
    const auto transfer_all = [&](Transfer::Kind kind) {
        std::vector<Transfer> transfers;
        for (std::size_t at = 0; at < content.size(); at += kPage) {
            transfers.push_back(
                {kind, file.get(), buffer.bytes().subspan(at, kPage), static_cast<off_t>(at)});
        }
        CHECK(engine.run(transfers) == std::vector<std::int64_t>(kPages, kPage));
    };

    buffer.store(0, content);
    transfer_all(Transfer::Kind::write);
    CHECK(::lseek(file.get(), 0, SEEK_END) == std::ssize(content));
    const Transfer sync{Transfer::Kind::sync, file.get(), {}, 0};
    CHECK(engine.run({&sync, 1}).front() == 0);
    CHECK((read_file(lower / "file") == content));

    REQUIRE(::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED) == 0);
    std::ranges::fill(buffer.bytes(), 0);
    transfer_all(Transfer::Kind::read);
    CHECK((buffer.text() == content));
}

std::vector<fiemap_extent> extents_of(const Path& path, unsigned flags = FIEMAP_FLAG_SYNC) {
    const Mapping room(kPage);
    auto* request = reinterpret_cast<fiemap*>(room.data());
    request->fm_length = FIEMAP_MAX_OFFSET;
    request->fm_flags = flags;
    request->fm_extent_count = 16;
    checked(::ioctl(open_file(path, O_RDONLY).get(), FS_IOC_FIEMAP, request), "FIEMAP");
    return {request->fm_extents, request->fm_extents + request->fm_mapped_extents};
}

// Blocks are allocated late, so data that has none has not been written.
bool is_written(const Path& path) {
    const auto extents = extents_of(path, 0);
    return !extents.empty() && std::ranges::none_of(extents, [](const fiemap_extent& extent) {
        return (extent.fe_flags & (FIEMAP_EXTENT_DELALLOC | FIEMAP_EXTENT_UNWRITTEN)) != 0;
    });
}

}  // namespace

TEST_CASE("AIO and io_uring move many buffers at once") {
    const Lower lower(each_lower());
    const Mount mount(lower);
    for (const int flags : {0, O_DIRECT, O_DIRECT | O_DSYNC}) {
        CAPTURE(lower.type(), flags);
        if (const int refusal = open_error(lower / "probe", O_RDWR | O_CREAT | flags)) {
            CHECK(open_error(mount / "probe", O_RDWR | O_CREAT | flags) == refusal);
            continue;
        }
        check_engine<differential::Aio>(lower, mount, flags);
        check_engine<differential::Ring>(lower, mount, flags);
    }
}

TEST_CASE("O_DIRECT bypasses the cache and keeps the lower's alignment") {
    const Lower lower;
    const Mount mount(lower);
    const Mapping buffer(kMiB);
    buffer.store(0, pattern(kMiB));
    const Fd file = open_file(mount / "file", O_RDWR | O_CREAT);
    REQUIRE(::fcntl(file.get(), F_SETFL, O_DIRECT) == 0);

    CHECK(::pwrite(file.get(), buffer.data(), kMiB, 0) == kMiB);
    CHECK(::pread(file.get(), buffer.data(), kMiB, 0) == kMiB);
    CHECK(Mapping(file, kMiB, PROT_READ, MAP_SHARED).resident_pages() == 0);
    CHECK(error_of(::pread(file.get(), buffer.data(), kPage, 1)) == EINVAL);
    CHECK(status_of(file).stx_dio_offset_align == 512);

    REQUIRE(::fcntl(file.get(), F_SETFL, 0) == 0);
    CHECK((read_at(file, 1, kMiB) == pattern(kMiB).substr(1)));
}

TEST_CASE("RWF_NOWAIT reads what is cached") {
    const Lower lower;
    const Mount mount(lower);
    write_file(mount / "file", "cached");
    std::string bytes(6, '\0');
    const iovec vector{bytes.data(), bytes.size()};
    CHECK(::preadv2(open_file(mount / "file", O_RDONLY).get(), &vector, 1, 0, RWF_NOWAIT) == 6);
    CHECK(bytes == "cached");
}

TEST_CASE("every way to sync reaches the lower's disk") {
    const Lower lower;
    const Mount mount(lower);
    const auto check = [&](const char* name, int flags, int (*sync)(int)) {
        CAPTURE(name);
        const Fd file = open_file(mount / name, O_WRONLY | O_CREAT | flags);
        write_at(file, 0, pattern(kPage));
        if (sync != nullptr) {
            REQUIRE_FALSE(is_written(lower / name));
            CHECK(sync(file.get()) == 0);
        }
        CHECK(is_written(lower / name));
    };
    check("O_SYNC", O_SYNC, nullptr);
    check("O_DSYNC", O_DSYNC, nullptr);
    check("fsync", 0, ::fsync);
    check("fdatasync", 0, ::fdatasync);
    check("syncfs", 0, ::syncfs);
    check("sync_file_range", 0, [](int file) {
        return ::sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
    });
}

TEST_CASE("appends from several processes never overlap", "[races]") {
    constexpr std::size_t kRecords = 500;
    const Lower lower;
    const Mount mount(lower);
    const auto append = [&](const Path& path, char letter) {
        return start_as(root_user, [=] {
            const Fd file = open_file(path, O_WRONLY | O_CREAT | O_APPEND);
            for (std::size_t count = 0; count < kRecords; ++count) {
                write_at(file, 0, std::string(100, letter));
            }
        });
    };
    std::array writers{append(mount / "log", 'a'), append(mount / "log", 'b'),
                       append(lower / "log", 'c')};
    std::ranges::for_each(writers, &Task::join);

    const std::string log = read_file(mount / "log");
    for (const char letter : {'a', 'b', 'c'}) {
        CHECK(std::ranges::count(log, letter) == 100 * kRecords);
    }
}

TEST_CASE("splice and sendfile and copy_file_range carry a large file") {
    const Lower lower;
    const Mount mount(lower);
    const std::string content = pattern(kMiB + 17);
    write_file(mount / "from", content);
    const Fd from = open_file(mount / "from", O_RDONLY);
    const auto check = [&](const Path& target, const std::function<ssize_t(int, off_t*)>& step) {
        CAPTURE(target);
        const Fd to = open_file(target, O_WRONLY | O_CREAT);
        off_t offset = 0;
        while (checked(step(to.get(), &offset), "copy") > 0) {
        }
        CHECK((read_file(target) == content));
    };
    std::array<int, 2> ends{};
    checked(::pipe(ends.data()), "pipe");
    const Fd pipe_read(ends[0]);
    const Fd pipe_write(ends[1]);

    for (const Path& directory : {mount.path(), scratch_directory()}) {
        check(directory / "spliced", [&](int to, off_t* offset) {
            const ssize_t count = ::splice(from.get(), offset, pipe_write.get(), nullptr, kMiB, 0);
            return count <= 0 ? count : ::splice(pipe_read.get(), nullptr, to, nullptr, count, 0);
        });
        check(directory / "sent",
              [&](int to, off_t* offset) { return ::sendfile(to, from.get(), offset, kMiB); });
    }
    check(mount / "copied", [&](int to, off_t* offset) {
        return ::copy_file_range(from.get(), offset, to, nullptr, kMiB, 0);
    });
}

TEST_CASE("sendfile sets its source's access time whether or not the lower's read does") {
    const Lower lower(LowerType::btrfs);
    const Mount mount(lower);
    write_file(mount / "from", pattern(kPage));
    const Fd to = open_file(mount / "to", O_WRONLY | O_CREAT);
    const Fd from = open_file(mount / "from", O_RDONLY | O_DIRECT);
    const std::array<timespec, 2> long_ago{{{1, 0}, {0, UTIME_OMIT}}};
    for (off_t offset : {off_t{0}, off_t{kPage}}) {
        CAPTURE(offset);
        checked(::futimens(from.get(), long_ago.data()), "futimens");
        checked(::sendfile(to.get(), from.get(), &offset, kPage), "sendfile");
        struct stat status {};
        checked(::fstat(from.get(), &status), "fstat");
        CHECK(status.st_atime > 1);
    }
}

TEST_CASE("a reflink shares blocks until one side is written") {
    const Lower lower(GENERATE(LowerType::xfs, LowerType::btrfs));
    const Mount mount(lower);
    const std::string content = pattern(16 * kPage);
    write_file(mount / "from", content);
    const Fd from = open_file(mount / "from", O_RDONLY);
    const Fd to = open_file(mount / "to", O_RDWR | O_CREAT);

    SECTION("by clone") {
        REQUIRE(error_of(::ioctl(to.get(), FICLONE, from.get())) == 0);
    }
    SECTION("by deduplication") {
        write_at(to, 0, content);
        const Mapping room(kPage);
        auto* request = reinterpret_cast<file_dedupe_range*>(room.data());
        request->src_length = content.size();
        request->dest_count = 1;
        request->info[0].dest_fd = to.get();
        REQUIRE(error_of(::ioctl(from.get(), FIDEDUPERANGE, request)) == 0);
        REQUIRE(request->info[0].status == FILE_DEDUPE_RANGE_SAME);
    }
    CHECK(extents_of(mount / "to").at(0).fe_physical ==
          extents_of(lower / "from").at(0).fe_physical);
    write_at(to, 0, "changed");
    CHECK((read_file(mount / "from") == content));
    CHECK((read_file(mount / "to") == "changed" + content.substr(7)));
}

TEST_CASE("holes and extents are the lower's even past 4 GiB") {
    constexpr off_t kFar = 5LL << 30;
    const Lower lower(each_disk_lower());
    const Mount mount(lower);
    const Fd file = open_file(mount / "sparse", O_RDWR | O_CREAT);
    write_at(file, 0, pattern(3 * kPage));
    write_at(file, kFar, pattern(kPage));
    REQUIRE(::fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kPage, kPage) == 0);

    CHECK(::lseek(file.get(), 0, SEEK_HOLE) == kPage);
    CHECK(::lseek(file.get(), kPage, SEEK_DATA) == 2 * kPage);
    CHECK(::lseek(file.get(), 3 * kPage, SEEK_DATA) == kFar);
    CHECK(error_of(::lseek(file.get(), kFar + kPage, SEEK_DATA)) == ENXIO);
    const auto shown = extents_of(mount / "sparse");
    const auto stored = extents_of(lower / "sparse");
    CHECK(shown.size() == 3);
    CHECK(std::ranges::equal(shown, stored, {}, &fiemap_extent::fe_physical,
                             &fiemap_extent::fe_physical));
}

TEST_CASE("a full lower and a size limit give their own errors") {
    const bool history = GENERATE(false, true);
    CAPTURE(history);
    const Lower lower(LowerType::ext4, {.size_mib = 16});
    const Mount mount(lower, Placement::elsewhere, history ? "history=on" : "history=off");
    // The daemon commits its catalog as root, at a time of its own choosing.
    if (history && !bind_only()) {
        mount.kill_daemon();
    }
    const Fd file = open_file(open_directory_for_all(mount / "all") / "file", O_RDWR | O_CREAT);

    as_user(guest_user, [&] {
        const rlimit limit{kPage, kPage};
        REQUIRE(::setrlimit(RLIMIT_FSIZE, &limit) == 0);
        REQUIRE(std::signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
        CHECK(::pwrite(file.get(), "ab", 2, kPage - 1) == 1);
        CHECK(error_of(::pwrite(file.get(), "a", 1, kPage)) == EFBIG);
    });
    as_user(guest_user, [&] {
        const std::string chunk = pattern(kMiB / 16);
        while (::write(file.get(), chunk.data(), chunk.size()) > 0) {
        }
        CHECK(errno == ENOSPC);
    });
    // The blocks that ext4 reserves for root were not spent on the guest's behalf.
    CHECK(fs::space(lower.path()).free >= kMiB / 2);
    CHECK_NOTHROW(write_file(mount / "root's", pattern(kMiB / 4)));
}

}  // namespace qufs::test
