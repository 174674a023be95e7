// SPDX-License-Identifier: GPL-2.0-only
// Reading a tree whose NFS server takes root for nobody. Such a server believes any other id that a
// client gives, so root reads each file as its owner. For anyone else these do nothing special.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "io/fd.hpp"

namespace qufs {

// It asks the server, and so waits for one that is unreachable.
[[nodiscard]] bool is_on_nfs(int descriptor);

// Makes this thread use files as the owner of this one, if it now does so as root. Keeps errno.
class AsOwner {
  public:
    explicit AsOwner(const std::optional<struct stat>& file);
    AsOwner(const AsOwner&) = delete;
    AsOwner& operator=(const AsOwner&) = delete;
    ~AsOwner();

  private:
    std::optional<gid_t> own_gid_;
};

// Makes a system call. If it fails with EACCES, makes it again as the owner of `place`.
int retry_as_owner(int place, const std::function<int()>& call);

// These two return no descriptor on failure, and leave errno. Neither follows a symbolic link.
[[nodiscard]] Fd look_up(int directory, const std::string& name);  // O_PATH
[[nodiscard]] Fd try_open_beneath(int directory, const std::string& path, int flags,
                                  uint64_t more_resolve_flags = 0);

// Opens what an O_PATH descriptor refers to, without touching its access time if that is allowed.
[[nodiscard]] Fd open_for_reading(int file, const std::string& name);

}  // namespace qufs
