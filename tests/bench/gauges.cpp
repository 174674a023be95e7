// SPDX-License-Identifier: GPL-2.0-only
#include "gauges.hpp"

#include <malloc.h>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::bench {

double nanoseconds_of(clockid_t clock, const Call& call) {
    timespec start{};
    timespec end{};
    checked(::clock_gettime(clock, &start), "read a clock");
    call();
    checked(::clock_gettime(clock, &end), "read a clock");
    return 1e9 * (end.tv_sec - start.tv_sec) + (end.tv_nsec - start.tv_nsec);
}

double cpu_microseconds_of(const Call& call) {
    return nanoseconds_of(CLOCK_PROCESS_CPUTIME_ID, call) / 1000;
}

double peak_mebibytes_of(const Call& call) {
    ::malloc_trim(0);
    write_all(open_at(AT_FDCWD, "/proc/self/clear_refs", O_WRONLY).get(), "5", "clear_refs");
    call();
    const std::string status = try_read("/proc/self/status").value();
    constexpr std::string_view label = "VmHWM:";
    return std::stod(status.substr(status.find(label) + label.size())) / 1024;
}

}  // namespace qufs::bench
