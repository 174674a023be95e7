// SPDX-License-Identifier: GPL-2.0-only
#include "io/owner.hpp"

#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs {

bool is_on_nfs(int descriptor) {
    struct statfs system {};
    return ::fstatfs(descriptor, &system) == 0 && system.f_type == NFS_SUPER_MAGIC;
}

AsOwner::AsOwner(const std::optional<struct stat>& file) {
    constexpr uid_t kQuery = UINT32_MAX;
    if (file && ::setfsuid(kQuery) == 0) {
        own_gid_ = ::setfsgid(file->st_gid);
        ::setfsuid(file->st_uid);
    }
}

AsOwner::~AsOwner() {
    if (own_gid_) {
        ::setfsuid(0);
        ::setfsgid(*own_gid_);
    }
}

int retry_as_owner(int place, const std::function<int()>& call) {
    const int result = call();
    if (result >= 0 || errno != EACCES) {
        return result;
    }
    struct stat status {};
    if (::fstat(place, &status) < 0) {
        errno = EACCES;
        return result;
    }
    const AsOwner owner(status);
    return call();
}

Fd look_up(int directory, const std::string& name) {
    return Fd(retry_as_owner(directory, [&] {
        return ::openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC);
    }));
}

Fd try_open_beneath(int directory, const std::string& path, int flags,
                    uint64_t more_resolve_flags) {
    const auto open = [&](int from, const std::string& part, int how_to) {
        const open_how how{.flags = static_cast<unsigned>(how_to | O_CLOEXEC),
                           .mode = 0,
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | more_resolve_flags};
        return static_cast<int>(::syscall(SYS_openat2, from, part.c_str(), &how, sizeof how));
    };
    Fd place(open(directory, path, flags));
    if (place || errno != EACCES) {
        return place;
    }
    const auto names = split(path, "/");
    for (size_t index = 0; index < names.size() && (index == 0 || place); ++index) {
        const int from = place ? place.get() : directory;
        place = Fd(retry_as_owner(from, [&] {
            return open(from, std::string(names[index]),
                        index + 1 == names.size() ? flags : O_PATH | O_DIRECTORY);
        }));
    }
    return place;
}

Fd open_for_reading(int file, const std::string& name) {
    constexpr int kFlags = O_RDONLY | O_NONBLOCK | O_CLOEXEC;
    const std::string path = descriptor_path(file);
    Fd opened(retry_as_owner(file, [&] {
        const int result = ::open(path.c_str(), kFlags | O_NOATIME);
        return result < 0 && errno == EPERM ? ::open(path.c_str(), kFlags) : result;
    }));
    if (!opened) {
        const int code = errno;
        throw_errno("cannot open " + quote(name), code);
    }
    return opened;
}

}  // namespace qufs
