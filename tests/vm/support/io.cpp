// SPDX-License-Identifier: GPL-2.0-only
#include "support/io.hpp"

#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cstring>

namespace qufs::test {
namespace {

struct statx status_at(int base, const Path& path, int flags) {
    struct statx status {};
    checked(::statx(base, path.c_str(), flags, STATX_ALL | STATX_DIOALIGN, &status),
            "stat " + path.string());
    return status;
}

}  // namespace

LowerType each_lower() {
    return GENERATE(from_range(all_lower_types));
}

LowerType each_disk_lower() {
    return GENERATE(LowerType::ext4, LowerType::xfs, LowerType::btrfs);
}

Fd open_file(const Path& path, int flags, mode_t mode) {
    return Fd(checked(::open(path.c_str(), flags | O_CLOEXEC, mode), "open " + path.string()));
}

int open_error(const Path& path, int flags) {
    const Fd file(::open(path.c_str(), flags | O_CLOEXEC, 0644));
    return file ? 0 : errno;
}

struct statx status_of(const Path& path) {
    return status_at(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW);
}

struct statx status_of(const Fd& file) {
    return status_at(file.get(), "", AT_EMPTY_PATH);
}

dev_t device_of(const Path& path) {
    const struct statx status = status_of(path);
    return makedev(status.stx_dev_major, status.stx_dev_minor);
}

std::string pattern(std::size_t size, unsigned seed) {
    std::string bytes(size + sizeof(std::uint64_t), '\0');
    std::uint64_t word = seed;
    for (std::size_t at = 0; at < size; at += sizeof word) {
        word = word * 6364136223846793005U + 1442695040888963407U;
        std::memcpy(bytes.data() + at, &word, sizeof word);
    }
    bytes.resize(size);
    return bytes;
}

std::string read_at(const Fd& file, off_t offset, std::size_t size) {
    std::string bytes(size, '\0');
    bytes.resize(checked(::pread(file.get(), bytes.data(), size, offset), "read"));
    return bytes;
}

void write_at(const Fd& file, off_t offset, std::string_view bytes) {
    if (checked(::pwrite(file.get(), bytes.data(), bytes.size(), offset), "write") !=
        std::ssize(bytes)) {
        throw Error(EIO, "a write was cut short");
    }
}

std::optional<uint64_t> find_in(const Path& path, std::string_view bytes) {
    const Fd file = open_file(path, O_RDONLY);
    for (off_t start = ::lseek(file.get(), 0, SEEK_DATA); start >= 0;) {
        const off_t end = ::lseek(file.get(), start, SEEK_HOLE);
        if (const size_t at = read_at(file, start, end - start).find(bytes);
            at != std::string::npos) {
            return start + at;
        }
        start = ::lseek(file.get(), end, SEEK_DATA);
    }
    return std::nullopt;
}

Path open_directory_for_all(const Path& path) {
    fs::create_directory(path);
    fs::permissions(path, fs::perms::all);
    return path;
}

bool comes_to_wait_in(pid_t process, std::string_view function) {
    return eventually([&] {
        return read_file("/proc/" + std::to_string(process) + "/stack").find(function) !=
               std::string::npos;
    });
}

Mapping::Mapping(const Fd& file, std::size_t size, int protection, int flags) {
    void* address = ::mmap(nullptr, size, protection, flags, file.get(), 0);
    if (address == MAP_FAILED) {
        throw_errno("mmap");
    }
    bytes_ = {static_cast<char*>(address), size};
}

Mapping::Mapping(std::size_t size)
    : Mapping(Fd(), size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS) {}

Mapping::~Mapping() {
    ::munmap(bytes_.data(), bytes_.size());
}

void Mapping::store(std::size_t offset, std::string_view text) const {
    std::memcpy(bytes_.subspan(offset).data(), text.data(), text.size());
}

std::size_t Mapping::resident_pages() const {
    std::vector<unsigned char> pages(bytes_.size() / kPage);
    checked(::mincore(bytes_.data(), bytes_.size(), pages.data()), "mincore");
    return std::ranges::count_if(pages, [](unsigned char page) { return (page & 1U) != 0; });
}

OtherMount::OtherMount(const std::string& type, const Path& source, Path target,
                       unsigned long flags, const std::string& options)
    : target_(std::move(target)) {
    checked(::mount(source.c_str(), target_.c_str(), type.c_str(), flags, options.c_str()),
            "mount " + type + " on " + target_.string());
}

OtherMount::~OtherMount() {
    CHECK(error_of(::umount(target_.c_str())) == 0);
}

}  // namespace qufs::test
