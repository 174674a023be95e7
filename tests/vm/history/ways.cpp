// SPDX-License-Identifier: GPL-2.0-only
#include "ways.hpp"

#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include "differential/async_io.hpp"

namespace qufs::test {
namespace {

using differential::Transfer;

constexpr off_t kUnaligned = kPage + 100;
constexpr std::size_t kLength = 2 * kPage;

off_t size_of(const Path& file) {
    return static_cast<off_t>(fs::file_size(file));
}

Fd make_source(const Path& file, unsigned seed) {
    const Path source = file.parent_path() / "source";
    write_file(source, pattern(kLength, seed));
    return open_file(source, O_RDONLY);
}

void overwrite(const Path& file, unsigned seed) {
    write_at(open_file(file, O_WRONLY), kUnaligned, pattern(kLength, seed));
}

void overwrite_repeatedly(const Path& file, unsigned seed) {
    const Fd open = open_file(file, O_RDWR);
    for (const off_t offset : {9000, 100, 8000, 100, 20000, 4096}) {
        write_at(open, offset, pattern(5000, seed + offset));
    }
}

void write_across_end(const Path& file, unsigned seed) {
    write_at(open_file(file, O_WRONLY), size_of(file) - 10, pattern(100, seed));
}

void write_past_end(const Path& file, unsigned seed) {
    write_at(open_file(file, O_WRONLY), size_of(file) + kUnaligned, pattern(100, seed));
}

void append(const Path& file, unsigned seed) {
    write_at(open_file(file, O_WRONLY | O_APPEND), 0, pattern(777, seed));
}

void append_by_flag(const Path& file, unsigned seed) {
    std::string bytes = pattern(777, seed);
    const iovec vector{bytes.data(), bytes.size()};
    checked(::pwritev2(open_file(file, O_WRONLY).get(), &vector, 1, 0, RWF_APPEND), "pwritev2");
}

void shorten(const Path& file, unsigned /*seed*/) {
    checked(::truncate(file.c_str(), size_of(file) - kUnaligned), "truncate");
}

void lengthen(const Path& file, unsigned /*seed*/) {
    checked(::truncate(file.c_str(), size_of(file) + kUnaligned), "truncate");
}

void shorten_and_regrow(const Path& file, unsigned seed) {
    const off_t size = size_of(file);
    const Fd open = open_file(file, O_WRONLY);
    checked(::ftruncate(open.get(), size - 3 * kUnaligned), "ftruncate");
    write_at(open, size - 100, pattern(100, seed));
}

void truncate_on_open(const Path& file, unsigned seed) {
    plant_file(file, size_of(file), seed);
}

Way allocation(std::string name, int mode, off_t offset) {
    return {std::move(name), [=](const Path& file, unsigned /*seed*/) {
                const off_t from = offset < 0 ? size_of(file) + offset : offset;
                checked(::fallocate(open_file(file, O_WRONLY).get(), mode, from, kLength),
                        "fallocate");
            }};
}

void copy_range(const Path& file, unsigned seed) {
    off_t to = kUnaligned;
    checked(::copy_file_range(make_source(file, seed).get(), nullptr,
                              open_file(file, O_WRONLY).get(), &to, kLength, 0),
            "copy_file_range");
}

void copy_within(const Path& file, unsigned /*seed*/) {
    const Fd open = open_file(file, O_RDWR);
    off_t from = 0;
    off_t to = 10 * kPage;
    checked(::copy_file_range(open.get(), &from, open.get(), &to, kLength, 0), "copy_file_range");
}

// A length of 0 reaches to the end of the source.
Way reflink(std::string name, std::uint64_t length) {
    return {std::move(name), [=](const Path& file, unsigned seed) {
                const Fd source = make_source(file, seed);
                const file_clone_range range{source.get(), 0, length, kPage};
                checked(::ioctl(open_file(file, O_WRONLY).get(), FICLONERANGE, &range), "reflink");
            }};
}

void splice_in(const Path& file, unsigned seed) {
    std::array<int, 2> ends{};
    checked(::pipe2(ends.data(), O_CLOEXEC), "pipe");
    const Fd out(ends[0]);
    const Fd in(ends[1]);
    checked(::write(in.get(), pattern(kLength, seed).data(), kLength), "fill a pipe");
    off_t to = kUnaligned;
    checked(::splice(out.get(), nullptr, open_file(file, O_WRONLY).get(), &to, kLength, 0),
            "splice");
}

void send_in(const Path& file, unsigned seed) {
    const Fd open = open_file(file, O_WRONLY);
    checked(::lseek(open.get(), kUnaligned, SEEK_SET), "lseek");
    checked(::sendfile(open.get(), make_source(file, seed).get(), nullptr, kLength), "sendfile");
}

void write_directly(const Path& file, unsigned seed) {
    const Mapping buffer(kLength);
    buffer.store(0, pattern(kLength, seed));
    write_at(open_file(file, O_WRONLY | O_DIRECT), kPage, {buffer.data(), kLength});
}

template <typename Engine, int Flags>
void write_asynchronously(const Path& file, unsigned seed) {
    const Mapping buffer(kLength);
    buffer.store(0, pattern(kLength, seed));
    Fd open = open_file(file, O_WRONLY | Flags);
    const std::array<Transfer, 2> writes{
        {{Transfer::Kind::write, open.get(), buffer.bytes(), 0},
         {Transfer::Kind::write, open.get(), buffer.bytes(), 4 * kPage}}};
    CHECK(Engine().run(writes) == std::vector<std::int64_t>(2, kLength));
    open.reset();
    // The edit ends when a worker drops the file, after it has reported the write. Until then the
    // file has a writer, and so cannot be leased.
    const Fd reader = open_file(file, O_RDONLY);
    CHECK(eventually([&] { return ::fcntl(reader.get(), F_SETLEASE, F_RDLCK) == 0; }));
}

void store_in_mapping(const Path& file, unsigned seed) {
    const Fd open = open_file(file, O_RDWR);
    const Mapping mapping(open, size_of(file), PROT_READ | PROT_WRITE, MAP_SHARED);
    mapping.store(kUnaligned, pattern(kLength, seed));
    mapping.store(size_of(file) - 8, pattern(8, seed));
}

void store_after_close(const Path& file, unsigned seed) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
    mapping.store(kUnaligned, pattern(kLength, seed));
}

void store_around_msync(const Path& file, unsigned seed) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
    mapping.store(0, pattern(kLength, seed));
    checked(::msync(mapping.data(), kLength, MS_SYNC), "msync");
    mapping.store(kPage, pattern(kLength, seed + 1));
}

void store_after_mprotect(const Path& file, unsigned seed) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ, MAP_SHARED);
    CHECK(mapping.text() == read_at(open_file(file, O_RDONLY), 0, 8 * kPage));
    checked(::mprotect(mapping.data(), 8 * kPage, PROT_READ | PROT_WRITE), "mprotect");
    mapping.store(kUnaligned, pattern(kLength, seed));
}

void read_into_mapping(const Path& file, unsigned seed) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
    checked(::read(make_source(file, seed).get(), mapping.data(), kLength), "read");
}

void store_in_grown_mapping(const Path& file, unsigned seed) {
    void* small = ::mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED,
                         open_file(file, O_RDWR).get(), 0);
    REQUIRE(small != MAP_FAILED);
    void* grown = ::mremap(small, kPage, 8 * kPage, MREMAP_MAYMOVE);
    REQUIRE(grown != MAP_FAILED);
    std::ranges::copy(pattern(8 * kPage, seed), static_cast<char*>(grown));
    checked(::munmap(grown, 8 * kPage), "munmap");
}

void store_in_rearranged_mapping(const Path& file, unsigned seed) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
    checked(::remap_file_pages(mapping.data(), kLength, 0, 12, 0), "remap_file_pages");
    mapping.store(0, pattern(kLength, seed));
}

void punch_through_mapping(const Path& file, unsigned /*seed*/) {
    const Mapping mapping(open_file(file, O_RDWR), 8 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED);
    checked(::madvise(mapping.data(), kLength, MADV_REMOVE), "madvise");
}

}  // namespace

std::vector<Way> ways_on(LowerType type) {
    using differential::Aio;
    using differential::Ring;
    std::vector<Way> ways{
        {"write", overwrite},
        {"overlapping writes", overwrite_repeatedly},
        {"write across the end", write_across_end},
        {"write past the end", write_past_end},
        {"O_APPEND", append},
        {"RWF_APPEND", append_by_flag},
        {"truncate down", shorten},
        {"truncate up", lengthen},
        {"ftruncate and regrow", shorten_and_regrow},
        {"O_TRUNC", truncate_on_open},
        allocation("fallocate", 0, -100),
        allocation("punch hole", FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kUnaligned),
        {"copy_file_range", copy_range},
        {"copy_file_range within", copy_within},
        {"splice", splice_in},
        {"sendfile", send_in},
        {"AIO", write_asynchronously<Aio, 0>},
        {"io_uring", write_asynchronously<Ring, 0>},
        {"mmap", store_in_mapping},
        {"mmap after close", store_after_close},
        {"mmap around msync", store_around_msync},
        {"mmap after mprotect", store_after_mprotect},
        {"read into a mapping", read_into_mapping},
        {"mremap", store_in_grown_mapping},
        {"remap_file_pages", store_in_rearranged_mapping},
        {"MADV_REMOVE", punch_through_mapping},
    };
    if (type != LowerType::tmpfs) {
        ways.push_back({"O_DIRECT", write_directly});
        ways.push_back({"direct AIO", write_asynchronously<Aio, O_DIRECT>});
        ways.push_back({"direct io_uring", write_asynchronously<Ring, O_DIRECT>});
        ways.push_back(allocation("zero range", FALLOC_FL_ZERO_RANGE, kUnaligned));
    }
    if (type == LowerType::ext4 || type == LowerType::xfs) {
        ways.push_back(allocation("collapse range", FALLOC_FL_COLLAPSE_RANGE, kPage));
        ways.push_back(allocation("insert range", FALLOC_FL_INSERT_RANGE, kPage));
    }
    if (type == LowerType::xfs || type == LowerType::btrfs) {
        ways.push_back(reflink("reflink a range", kLength));
        ways.push_back(reflink("reflink a whole file", 0));
    }
    return ways;
}

void plant_file(const Path& path, std::size_t size, unsigned seed) {
    const std::size_t end = std::min(size / 2 + 1, 32 * kPage);
    const Fd file = open_file(path, O_WRONLY | O_CREAT | O_TRUNC);
    write_at(file, 0, pattern(end, seed));
    write_at(file, static_cast<off_t>(size - end), pattern(end, ~seed));
}

}  // namespace qufs::test
