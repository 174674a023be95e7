// SPDX-License-Identifier: GPL-2.0-only
#include "history/ballast.hpp"

#include "io/file.hpp"

namespace qufs::history {
namespace {

const char* name_of(Ballast which) {
    return which == Ballast::ordinary ? "ballast" : "last-ballast";
}

}  // namespace

void lay_ballast(int state) {
    for (const Ballast which : {Ballast::last, Ballast::ordinary}) {
        const Fd file(
            ::openat(state, name_of(which), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
        if (file && ::posix_fallocate(file.get(), 0, kBallastBytes) != 0) {
            drop_ballast(state, which);
        }
    }
}

// XFS frees a removed file's blocks some time later, and a truncated one's at once.
bool drop_ballast(int state, Ballast which) {
    const Fd file(::openat(state, name_of(which), O_WRONLY | O_TRUNC | O_NOFOLLOW | O_CLOEXEC));
    return ::unlinkat(state, name_of(which), 0) == 0;
}

}  // namespace qufs::history
