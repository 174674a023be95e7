// SPDX-License-Identifier: GPL-2.0-only
#include "service/access.hpp"

#include <fcntl.h>
#include <linux/capability.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>

#include <array>
#include <thread>

namespace qufs::service {
namespace {

// Gives this thread the sender's rights to files and no capabilities, even if the sender is root.
// glibc's setgroups() would change every thread. The real and effective ids stay, so the sender
// cannot signal the daemon.
bool act_as_sender(const Request& request) {
    if (::geteuid() != 0) {
        return ::geteuid() == request.uid;
    }
    constexpr uint32_t kQuery = UINT32_MAX;
    const __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
    const std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> none{};
    ::setfsgid(request.gid);
    ::setfsuid(request.uid);
    return static_cast<uint32_t>(::setfsgid(kQuery)) == request.gid &&
           static_cast<uint32_t>(::setfsuid(kQuery)) == request.uid &&
           ::syscall(SYS_setgroups, request.groups.size(), request.groups.data()) == 0 &&
           ::syscall(SYS_capset, &header, none.data()) == 0;
}

}  // namespace

// In a thread of its own, so that there is nothing to put back.
bool may_search(const Request& request) {
    bool allowed = false;
    std::thread([&] {
        allowed = act_as_sender(request) &&
                  ::syscall(SYS_faccessat2, request.directory.get(), ".", X_OK, AT_EACCESS) == 0;
    }).join();
    return allowed;
}

}  // namespace qufs::service
