// SPDX-License-Identifier: GPL-2.0-only
// Whoever else can write a directory can swap a new name for another file before it is opened, and
// so have that file given away. Hence what is opened by name is checked to be new and ours.
#include "cli/restore/draft.hpp"

#include <fmt/core.h>

#include <cstdio>
#include <random>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::cli {
namespace {

constexpr const char* kCannotCreate = "cannot create it";

std::string temporary_name() {
    std::random_device random;
    return fmt::format(".qufs-restore-{:08x}{:08x}", random(), random());
}

Fd open_new(int directory, const std::string& name, mode_t type) {
    Fd file = open_at(directory, name, O_PATH | O_NOFOLLOW);
    const struct stat status = stat_of(file.get());
    if ((status.st_mode & S_IFMT) != type || status.st_uid != ::geteuid() ||
        (type == S_IFDIR ? DirectoryReader(file.get()).next().has_value() : status.st_nlink != 1)) {
        throw Error(EAGAIN, "another program changed it as it was being made");
    }
    return file;
}

}  // namespace

Draft::Draft(int directory, const Node& node) : directory_(directory) {
    const mode_t type = node.mode & S_IFMT;
    if (type == S_IFREG) {
        file_.reset(::openat(directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
        if (file_) {
            return;
        }
    }
    const std::string name = temporary_name();
    if (type == S_IFREG) {
        constexpr int kFlags = O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC;
        file_.reset(checked(::openat(directory, name.c_str(), kFlags, 0600), kCannotCreate));
    } else {
        checked(type == S_IFLNK ? ::symlinkat(node.target.c_str(), directory, name.c_str())
                                : ::mknodat(directory, name.c_str(), type | 0600, node.device),
                kCannotCreate);
        file_ = open_new(directory, name, type);
    }
    temporary_ = name;
}

Draft::Draft(int directory, Fd existing) : directory_(directory), file_(std::move(existing)) {}

Draft::~Draft() {
    if (!temporary_.empty()) {
        ::unlinkat(directory_, temporary_.c_str(), 0);
    }
}

void Draft::link_as(const std::string& name) const {
    const std::string self = descriptor_path(file());
    checked(::linkat(AT_FDCWD, self.c_str(), directory_, name.c_str(), AT_SYMLINK_FOLLOW),
            kCannotCreate);
}

void Draft::publish(const std::string& name) {
    if (temporary_.empty()) {
        link_as(name);
        return;
    }
    if (::renameat2(directory_, temporary_.c_str(), directory_, name.c_str(), RENAME_NOREPLACE) ==
        0) {
        temporary_.clear();
    } else if (errno == EINVAL) {  // NFS
        link_as(name);
    } else {
        throw_errno(kCannotCreate);
    }
}

void Draft::replace(const std::string& name) {
    if (temporary_.empty()) {
        const std::string temporary = temporary_name();
        link_as(temporary);
        temporary_ = temporary;
    }
    checked(::renameat(directory_, temporary_.c_str(), directory_, name.c_str()),
            "cannot replace it");
    temporary_.clear();
}

Fd make_directory(int parent, const std::string& name) {
    checked(::mkdirat(parent, name.c_str(), 0700), kCannotCreate);
    return open_new(parent, name, S_IFDIR);
}

}  // namespace qufs::cli
