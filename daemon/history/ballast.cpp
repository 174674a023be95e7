// SPDX-License-Identifier: GPL-2.0-only
#include "history/ballast.hpp"

#include "io/file.hpp"

namespace qufs::history {
namespace {

const char* name_of(Ballast which) {
    return which == Ballast::ordinary ? "ballast" : "last-ballast";
}

}  // namespace

void lay_ballast(int state, Ballast which) {
    constexpr uint64_t kLeastBytes = kBallastBytes / 16;
    const Fd file(
        ::openat(state, name_of(which), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    uint64_t size = file ? stat_of(file.get()).st_size : kBallastBytes;
    for (uint64_t more = kBallastBytes; more >= kLeastBytes && size < kBallastBytes; more /= 2) {
        const uint64_t end = std::min(size + more, kBallastBytes);
        size = ::posix_fallocate(file.get(), 0, static_cast<off_t>(end)) == 0 ? end : size;
    }
}

// XFS frees a removed file's blocks some time later, and a truncated one's at once.
bool drop_ballast(int state, Ballast which) {
    const Fd file(::openat(state, name_of(which), O_WRONLY | O_TRUNC | O_NOFOLLOW | O_CLOEXEC));
    return ::unlinkat(state, name_of(which), 0) == 0;
}

}  // namespace qufs::history
