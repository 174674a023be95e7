// SPDX-License-Identifier: GPL-2.0-only
#include "reclaim/support.hpp"

#include <sys/statvfs.h>

namespace qufs::test {

uint64_t used_bytes(const Lower& lower) {
    checked(::syncfs(open_file(lower.path(), O_DIRECTORY).get()), "syncfs");
    struct statvfs space {};
    checked(::statvfs(lower.path().c_str(), &space), "statvfs");
    return (space.f_blocks - space.f_bfree) * space.f_frsize;
}

int write_noise(const Path& path, size_t mebibytes, unsigned seed) {
    const Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
    if (!file) {
        return errno;
    }
    std::string bytes = pattern(kMiB, seed);
    for (size_t count = 0; count < mebibytes; ++count) {
        for (size_t page = 0; page < kMiB; page += kPage) {
            std::memcpy(&bytes[page], &count, sizeof count);
        }
        for (std::string_view rest = bytes; !rest.empty();) {
            const ssize_t written = ::write(file.get(), rest.data(), rest.size());
            if (written < 0) {
                return errno;
            }
            rest.remove_prefix(written);
        }
    }
    return 0;
}

void fill(const Path& path) {
    const Fd file = open_file(path, O_WRONLY | O_CREAT);
    off_t end = ::lseek(file.get(), 0, SEEK_END);
    for (off_t step = 64 * kMiB; step >= 1024;) {
        if (::fallocate(file.get(), 0, end, step) == 0) {
            end += step;
        } else {
            step /= 2;
        }
    }
}

}  // namespace qufs::test
