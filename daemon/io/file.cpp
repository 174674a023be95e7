// SPDX-License-Identifier: GPL-2.0-only
#include "io/file.hpp"

#include <fmt/core.h>
#include <sys/sendfile.h>
#include <sys/statvfs.h>

#include <array>
#include <climits>
#include <cstdio>

#include "io/error.hpp"
#include "io/owner.hpp"
#include "io/text.hpp"

namespace qufs {
namespace {

// Builds the message only on failure, and after saving errno.
[[noreturn]] void fail(std::string_view verb, std::string_view name) {
    const int code = errno;
    throw_errno(fmt::format("cannot {} {}", verb, quote(name)), code);
}

void sync(int descriptor, std::string_view name) {
    if (::fsync(descriptor) < 0) {
        fail("sync", name);
    }
}

}  // namespace

Fd open_at(int directory, const std::string& path, int flags, mode_t mode) {
    Fd file(::openat(directory, path.c_str(), flags | O_CLOEXEC, mode));
    if (!file) {
        fail("open", path);
    }
    return file;
}

Fd open_beneath(int directory, const std::string& path, int flags) {
    Fd file = try_open_beneath(directory, path, flags);
    if (!file) {
        fail("open", path);
    }
    return file;
}

std::string descriptor_path(int descriptor) {
    return fmt::format("/proc/self/fd/{}", descriptor);
}

std::string path_of(int descriptor) {
    const std::string link = descriptor_path(descriptor);
    std::array<char, PATH_MAX> target{};
    const ssize_t length = ::readlink(link.c_str(), target.data(), target.size());
    if (length < 0) {
        fail("read", link);
    }
    return {target.data(), static_cast<size_t>(length)};
}

struct stat stat_of(int descriptor) {
    struct stat status {};
    checked(::fstat(descriptor, &status), "cannot read a file's attributes");
    return status;
}

FileSystemSpace space_of(int descriptor) {
    struct statvfs space {};
    checked(::fstatvfs(descriptor, &space), "cannot measure a file system");
    return {space.f_blocks * space.f_frsize, (space.f_blocks - space.f_bfree) * space.f_frsize,
            space.f_bavail * space.f_frsize, (space.f_flag & ST_RDONLY) != 0};
}

std::optional<struct stat> stat_at(int directory, const std::string& path) {
    struct stat status {};
    if (retry_as_owner(directory, [&] {
            return ::fstatat(directory, path.c_str(), &status, AT_SYMLINK_NOFOLLOW);
        }) == 0) {
        return status;
    }
    if (errno != ENOENT) {
        fail("look up", path);
    }
    return std::nullopt;
}

std::string read_all(int descriptor, size_t limit, std::string_view name) {
    std::string bytes;
    std::array<char, 16384> buffer{};
    while (bytes.size() <= limit) {
        const ssize_t count = ::read(descriptor, buffer.data(), buffer.size());
        if (count == 0) {
            return bytes;
        }
        if (count > 0) {
            bytes.append(buffer.data(), static_cast<size_t>(count));
        } else if (errno != EINTR) {
            fail("read", name);
        }
    }
    throw Error(EFBIG, fmt::format("{} is larger than {} bytes", quote(name), limit));
}

std::optional<std::string> try_read(const std::string& path) {
    constexpr size_t kLimit = 64 << 20;
    const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file) {
        return std::nullopt;
    }
    try {
        return read_all(file.get(), kLimit, path);
    } catch (const Error&) {
        return std::nullopt;
    }
}

size_t read_at(int descriptor, uint64_t offset, std::span<char> buffer, std::string_view name) {
    size_t done = 0;
    while (done < buffer.size()) {
        const ssize_t count = ::pread(descriptor, buffer.data() + done, buffer.size() - done,
                                      static_cast<off_t>(offset + done));
        if (count == 0) {
            break;
        }
        if (count > 0) {
            done += static_cast<size_t>(count);
        } else if (errno != EINTR) {
            fail("read", name);
        }
    }
    return done;
}

void write_all(int descriptor, std::string_view bytes, std::string_view name) {
    while (!bytes.empty()) {
        const ssize_t count = ::write(descriptor, bytes.data(), bytes.size());
        if (count >= 0) {
            bytes.remove_prefix(static_cast<size_t>(count));
        } else if (errno != EINTR) {
            fail("write", name);
        }
    }
}

void append_range(int from, uint64_t offset, uint64_t size, int to) {
    for (auto next = static_cast<off_t>(offset); static_cast<uint64_t>(next) < size;) {
        if (checked(::sendfile(to, from, &next, size - next), "cannot copy a file") == 0) {
            throw Error(ESTALE, "a file became shorter while it was copied");
        }
    }
}

void replace_file(int directory, const std::string& name, std::string_view bytes) {
    const std::string draft = name + ".new";
    try {
        const Fd file = open_at(directory, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600);
        write_all(file.get(), bytes, draft);
        sync(file.get(), draft);
        if (::renameat(directory, draft.c_str(), directory, name.c_str()) < 0) {
            fail("replace", name);
        }
    } catch (const Error&) {
        ::unlinkat(directory, draft.c_str(), 0);
        throw;
    }
    sync(directory, name);
}

Fd open_directory(int directory) {
    Fd opened(retry_as_owner(
        directory, [&] { return ::openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC); }));
    if (!opened) {
        fail("open", ".");
    }
    return opened;
}

DirectoryReader::DirectoryReader(int directory, long position) {
    Fd opened = open_directory(directory);
    stream_.reset(::fdopendir(opened.get()));
    if (!stream_) {
        throw_errno("cannot list a directory");
    }
    static_cast<void>(opened.release());
    if (position != 0) {
        ::seekdir(stream_.get(), position);
    }
}

std::optional<DirectoryEntry> DirectoryReader::next() {
    errno = 0;
    while (const dirent* entry = ::readdir(stream_.get())) {
        const std::string_view name = entry->d_name;
        if (name != "." && name != "..") {
            return DirectoryEntry{std::string(name), entry->d_type};
        }
    }
    if (errno != 0) {
        throw_errno("cannot list a directory");
    }
    return std::nullopt;
}

std::vector<DirectoryEntry> list_directory(int directory) {
    DirectoryReader reader(directory);
    std::vector<DirectoryEntry> entries;
    while (std::optional<DirectoryEntry> entry = reader.next()) {
        entries.push_back(std::move(*entry));
    }
    return entries;
}

}  // namespace qufs
