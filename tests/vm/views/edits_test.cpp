// SPDX-License-Identifier: GPL-2.0-only
// An edit policy learns the kind and range of each change, and what it refuses is EROFS.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {
namespace {

constexpr off_t block = 4096;

std::string try_map(int descriptor, int protection, int flags) {
    void* page = ::mmap(nullptr, block, protection, flags, descriptor, 0);
    return result_of(page == MAP_FAILED ? -1 : ::munmap(page, block));
}

// Makes the edit to a file that exists, and gives the result of the call that is of that kind.
using Attempt = std::string (*)(const Path& file);

template <auto Call>
std::string opened(const Path& file) {
    const Fd writer(::open(file.c_str(), O_RDWR | O_CLOEXEC));
    return writer ? Call(writer.get()) : "not opened";
}

Path beside(const Path& file, const char* suffix) {
    return file.string() + suffix;
}

const std::map<std::string, Attempt> attempts{
    {"open", [](const Path& file) { return try_open(file, O_WRONLY); }},
    {"write", opened<[](int writer) { return result_of(::write(writer, "x", 1)); }>},
    {"truncate", [](const Path& file) { return result_of(::truncate(file.c_str(), 1)); }},
    {"allocate", opened<[](int writer) { return result_of(::fallocate(writer, 0, 0, block)); }>},
    {"map", opened<[](int writer) { return try_map(writer, PROT_WRITE, MAP_SHARED); }>},
    {"attributes", [](const Path& file) { return result_of(::chmod(file.c_str(), 0600)); }},
    {"create", [](const Path& file) { return try_open(beside(file, ".dat"), O_CREAT); }},
    {"remove", try_unlink},
    {"rename", [](const Path& file) { return try_rename(file, beside(file, ".moved")); }},
    {"replace",
     [](const Path& file) {
         write_file(beside(file, ".new"), "new");
         return try_rename(beside(file, ".new"), file);
     }},
    {"link", [](const Path& file) { return try_link(file, beside(file, ".linked")); }},
};

}  // namespace

TEST_CASE("edits: refusing one kind of edit refuses that kind and no other") {
    const Site site;
    for (const auto& [refused, unused] : attempts) {
        const Path directory = site.lower / refused;
        std::filesystem::create_directory(directory);
        site.add_rule(refused, "*.dat", "ranged", {"refuse=" + refused});
        for (const auto& [kind, attempt] : attempts) {
            CAPTURE(refused, kind);
            const std::string name = kind + ".dat";
            write_file(directory / name, "contents");
            const std::string result = attempt(site / refused / name);
            if (kind == refused) {
                CHECK(result == "EROFS");
                CHECK(read_file(directory / name) == "contents");
            } else if (refused == "open" &&
                       (kind == "write" || kind == "allocate" || kind == "map")) {
                CHECK(result == "not opened");
            } else {
                CHECK(result == "ok");
            }
        }
    }

    const Path frozen = site / "attributes/attributes.dat";
    CHECK(result_of(::setxattr(frozen.c_str(), "user.note", "x", 1, 0)) == "EROFS");
    CHECK(result_of(::chown(frozen.c_str(), guest_user.uid, -1)) == "EROFS");
    CHECK(result_of(::utimensat(AT_FDCWD, frozen.c_str(), nullptr, 0)) == "EROFS");
    const int flags = FS_NODUMP_FL;
    CHECK(result_of(::ioctl(open_file(frozen, O_RDONLY).get(), FS_IOC_SETFLAGS, &flags)) ==
          "EROFS");
    CHECK(try_open(site / "truncate/truncate.dat", O_WRONLY | O_TRUNC) == "EROFS");

    // A mapping that starts read-only cannot be made writable later.
    const Fd writer = open_file(site / "map/map.dat", O_RDWR);
    void* page = ::mmap(nullptr, block, PROT_READ, MAP_SHARED, writer.get(), 0);
    REQUIRE(page != MAP_FAILED);
    CHECK(result_of(::mprotect(page, block, PROT_READ | PROT_WRITE)) == "EACCES");
    ::remap_file_pages(page, block, 0, 0, 0);
    CHECK(result_of(::mprotect(page, block, PROT_READ | PROT_WRITE)) == "EACCES");
    CHECK(result_of(::madvise(page, block, MADV_REMOVE)) != "ok");
    ::munmap(page, block);
    CHECK(try_map(writer.get(), PROT_WRITE, MAP_PRIVATE) == "ok");
}

TEST_CASE("edits: only the range that the policy allows can change, by any call") {
    const Site site(LowerType::xfs);
    const std::string fixed(block, 'f');
    const std::string fresh(block, 'n');
    site.put("song.dat", fixed + std::string(block, 'o') + fixed);
    site.put("source", fresh + fresh);
    site.add_rule(".", "*.dat", "ranged", {"start=4096", "end=8192"});
    const Fd file = open_file(site / "song.dat", O_RDWR);
    const Fd source = open_file(site / "source", O_RDONLY);

    const std::map<std::string, std::function<long(off_t, size_t)>> calls{
        {"pwrite",
         [&](off_t at, size_t size) { return ::pwrite(file.get(), fresh.data(), size, at); }},
        {"sendfile",
         [&](off_t at, size_t size) {
             off_t from = 0;
             ::lseek(file.get(), at, SEEK_SET);
             return ::sendfile(file.get(), source.get(), &from, size);
         }},
        {"copy_file_range",
         [&](off_t at, size_t size) {
             off_t from = 0;
             return ::copy_file_range(source.get(), &from, file.get(), &at, size, 0);
         }},
        {"reflink",
         [&](off_t at, size_t size) {
             const file_clone_range range{source.get(), 0, size, static_cast<__u64>(at)};
             return ::ioctl(file.get(), FICLONERANGE, &range);
         }},
        {"punch",
         [&](off_t at, size_t size) {
             return ::fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, size);
         }},
    };
    for (const auto& [name, call] : calls) {
        CAPTURE(name);
        CHECK(result_of(call(0, block)) == "EROFS");
        CHECK(result_of(call(2 * block, block)) == "EROFS");
        CHECK(result_of(call(block, block)) == "ok");
    }
    CHECK(result_of(::pwrite(file.get(), "nn", 2, block - 1)) == "EROFS");
    CHECK(result_of(::pwrite(file.get(), "nn", 2, 2 * block - 1)) == "EROFS");
    CHECK(result_of(::pwrite(file.get(), "nn", 2, 2 * block - 2)) == "ok");

    // These name an allowed offset, yet would change bytes beyond it.
    const iovec byte{const_cast<char*>(fresh.data()), 1};
    const file_clone_range to_the_end{source.get(), 0, 0, block};
    CHECK(result_of(::pwritev2(file.get(), &byte, 1, block, RWF_APPEND)) == "EROFS");
    CHECK(result_of(::pwrite(open_file(site / "song.dat", O_WRONLY | O_APPEND).get(), "n", 1,
                             block)) == "EROFS");
    CHECK(result_of(::ioctl(file.get(), FICLONERANGE, &to_the_end)) == "EROFS");
    CHECK(result_of(::fallocate(file.get(), FALLOC_FL_COLLAPSE_RANGE, block, block)) == "EROFS");
    CHECK(result_of(::fallocate(file.get(), FALLOC_FL_INSERT_RANGE, block, block)) == "EROFS");
    CHECK(result_of(::ftruncate(file.get(), block)) == "EROFS");
    CHECK(try_map(file.get(), PROT_WRITE, MAP_SHARED) == "EROFS");

    CHECK((read_file(site.lower / "song.dat") == fixed + fresh + fixed));
}

TEST_CASE("edits: a policy that ignores the range costs no upcall for each write") {
    const Site site;
    site.put("app.env", original);
    site.protect();
    const ActingAs trusted(trusted_user);
    const Fd file = open_file(site / "app.env", O_WRONLY | O_APPEND);
    const std::uint64_t warm = site.mount.upcalls();
    for (int line = 0; line < 100; ++line) {
        REQUIRE(::write(file.get(), "A=1\n", 4) == 4);
    }
    CHECK(site.mount.upcalls() == warm);
    CHECK(status_of(site / "app.env").st_size == std::ssize(original) + 400);
}

TEST_CASE("edits: generated content stays in its rule, even if the policy allows every edit") {
    const Site site;
    site.put("inside/app.env", original);
    site.put("inside/readme", "plain");
    site.add_rule("inside", "*.env", "probe", {"field=user"});
    as_user(guest_user, [&] {
        const Path file = site / "inside/app.env";
        CHECK(content_of(file) == "guest\n");
        CHECK(try_rename(file, site / "inside/app.txt") == "EROFS");
        CHECK(try_rename(file, site / "app.env") == "EROFS");
        CHECK(try_rename(site / "inside/readme", file, RENAME_EXCHANGE) == "EROFS");
        CHECK(try_link(file, site / "inside/app.txt") == "EROFS");
        CHECK(try_write(file, "X=1\n") == "EROFS");
        REQUIRE(result_of(::mkdir((site / "inside/box").c_str(), 0777)) == "ok");
        REQUIRE(try_rename(file, site / "inside/box/app.env") == "ok");
        CHECK(try_rename(site / "inside/box", site / "box") == "EROFS");

        CHECK(try_rename(site / "inside/box/app.env", site / "inside/other.env") == "ok");
        CHECK(content_of(site / "inside/other.env") == "guest\n");
    });
    CHECK(read_file(site.lower / "inside/other.env") == original);
}

}  // namespace qufs::test
