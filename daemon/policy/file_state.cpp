// SPDX-License-Identifier: GPL-2.0-only
#include "policy/file_state.hpp"

#include <fmt/core.h>

#include <chrono>
#include <csignal>
#include <thread>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/time.hpp"

namespace qufs::policy {
namespace {

using namespace std::chrono_literals;

// Not positive once the file is settled.
std::chrono::nanoseconds time_until_settled(const struct stat& status) {
    timespec now{};
    ::clock_gettime(CLOCK_REALTIME_COARSE, &now);
    // A time far ahead of the clock is as good as one behind it: the next change will differ.
    if (status.st_ctim.tv_sec < now.tv_sec || status.st_ctim.tv_sec > now.tv_sec + 2) {
        return 0ns;
    }
    // Without nanoseconds, this may be a file system that keeps whole seconds.
    const std::chrono::nanoseconds granularity = status.st_ctim.tv_nsec == 0 ? 1s : 1ns;
    return std::chrono::seconds(status.st_ctim.tv_sec - now.tv_sec) +
           std::chrono::nanoseconds(status.st_ctim.tv_nsec - now.tv_nsec) + granularity;
}

}  // namespace

std::string identity_of(const struct stat& status) {
    return fmt::format("{}:{}", status.st_dev, status.st_ino);
}

std::string version_of(const struct stat& status) {
    return fmt::format("{}:{} {} {}.{} {}.{}", status.st_dev, status.st_ino, status.st_size,
                       status.st_ctim.tv_sec, status.st_ctim.tv_nsec, status.st_mtim.tv_sec,
                       status.st_mtim.tv_nsec);
}

std::uint64_t ctime_ns_of(const struct stat& status) {
    return static_cast<std::uint64_t>(nanoseconds_of(status.st_ctim));
}

bool is_settled(const struct stat& status) {
    return time_until_settled(status) <= 0ns;
}

bool settle(const struct stat& status) {
    constexpr int kPatienceMs = 50;
    for (int waited_ms = 0; waited_ms < kPatienceMs; ++waited_ms) {
        const auto left = time_until_settled(status);
        if (left <= 0ns || left > std::chrono::milliseconds(kPatienceMs)) {
            break;
        }
        std::this_thread::sleep_for(1ms);
    }
    return is_settled(status);
}

// A read lease is granted only while there is no writer. One that arrives before the lease is given
// back raises a signal, so choose a signal that is ignored.
bool has_writers(int file) {
    checked(::fcntl(file, F_SETSIG, SIGURG), "cannot look for a file's writers");
    if (::fcntl(file, F_SETLEASE, F_RDLCK) == 0) {
        ::fcntl(file, F_SETLEASE, F_UNLCK);
        return false;
    }
    // NFS also refuses a lease whenever the server has not delegated the file.
    return errno == EAGAIN && !is_on_nfs(file);
}

struct stat fresh_stat_of(int file) {
    struct statx fetched {};
    checked(::statx(file, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_CTIME, &fetched),
            "cannot read a file's attributes");
    return stat_of(file);
}

void outwait_server_tick() {
    std::this_thread::sleep_for(11ms);
}

void watch(qufs_witness& witness, const struct stat& status) {
    witness.flags |= QUFS_WITNESS_WATCH;
    witness.ctime_seconds = status.st_ctim.tv_sec;
    witness.ctime_nanoseconds = static_cast<__u32>(status.st_ctim.tv_nsec);
}

}  // namespace qufs::policy
