// SPDX-License-Identifier: GPL-2.0-only
#include "cli/restore/place.hpp"

#include <climits>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::cli {

void Place::look() {
    if (directory < 0) {
        return;
    }
    file.reset(::openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
    if (file) {
        status = stat_of(file.get());
    } else if (errno != ENOENT) {
        throw_errno("cannot look it up");
    }
}

bool Place::is(const Node& node) const {
    return present != nullptr && present->identity == node.identity;
}

bool Place::holds(int other) const {
    const struct stat theirs = stat_of(other);
    return file && status.st_dev == theirs.st_dev && status.st_ino == theirs.st_ino;
}

bool Place::is_ours() const {
    return ::geteuid() == 0 || ::geteuid() == status.st_uid;
}

std::string Place::target() const {
    std::string text(PATH_MAX, '\0');
    text.resize(checked(::readlinkat(file.get(), "", text.data(), text.size()), "cannot read it"));
    return text;
}

Fd Place::try_open(int flags) const {
    return Fd(::open(descriptor_path(file.get()).c_str(), flags | O_CLOEXEC));
}

void Place::require_writable_directory() const {
    if (directory >= 0 && !may_write(directory)) {
        throw_errno("cannot write its directory");
    }
}

bool may_write(int file) {
    return ::faccessat(AT_FDCWD, descriptor_path(file).c_str(), W_OK, AT_EACCESS) == 0;
}

}  // namespace qufs::cli
