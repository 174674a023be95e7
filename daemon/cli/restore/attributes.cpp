// SPDX-License-Identifier: GPL-2.0-only
#include "cli/restore/attributes.hpp"

#include <fmt/core.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include <array>
#include <memory>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

constexpr const char* kAccessAcl = "system.posix_acl_access";

// A label that a security module gives to every new file, and that is not ours to remove.
bool is_label(const std::string& name) {
    return name.starts_with("security.") && name != "security.capability";
}

Xattrs xattrs_of(const std::string& path) {
    using Buffer = std::array<char, XATTR_SIZE_MAX>;
    const auto buffer = std::make_unique_for_overwrite<Buffer>();
    const ssize_t length = ::listxattr(path.c_str(), buffer->data(), buffer->size());
    const std::string names(buffer->data(), std::max<ssize_t>(length, 0));
    Xattrs xattrs;
    for (const std::string_view word : split(names, {"\0", 1})) {
        const std::string name(word);
        const ssize_t size = ::getxattr(path.c_str(), name.c_str(), buffer->data(), buffer->size());
        if (size >= 0) {
            xattrs[name].assign(buffer->data(), size);
        }
    }
    return xattrs;
}

bool same_time(const timespec& left, const timespec& right) {
    return left.tv_sec == right.tv_sec && left.tv_nsec == right.tv_nsec;
}

class Applier {
  public:
    Applier(int file, const Node& node) : file_(file), path_(descriptor_path(file)), node_(node) {}

    // A change of owner clears setuid and capabilities, and an ACL sets the mode: hence the order.
    std::vector<std::string> apply() && {
        set_owner();
        set_xattrs();
        const struct stat status = stat_of(file_);
        if (!S_ISLNK(status.st_mode) && (status.st_mode & ALLPERMS) != mode_) {
            succeeded(::chmod(path_.c_str(), mode_), fmt::format("mode {:04o}", mode_));
        }
        if (!same_time(status.st_mtim, node_.mtime) || !same_time(status.st_atim, node_.atime)) {
            const std::array times{node_.atime, node_.mtime};
            succeeded(::utimensat(AT_FDCWD, path_.c_str(), times.data(), 0), "the times");
        }
        return std::move(missed_);
    }

  private:
    bool succeeded(int result, const std::string& what) {
        if (result < 0) {
            const std::string cause = std::generic_category().message(errno);
            missed_.push_back(fmt::format("cannot restore {}: {}", what, cause));
        }
        return result >= 0;
    }

    void treat_group_as_others() { mode_ &= ~(S_IRWXG & ~((mode_ & S_IRWXO) << 3)); }

    void set_owner() {
        const struct stat status = stat_of(file_);
        if (status.st_gid != node_.gid &&
            !succeeded(::chown(path_.c_str(), -1, node_.gid), fmt::format("group {}", node_.gid))) {
            mode_ &= ~S_ISGID;
            treat_group_as_others();
        }
        if (status.st_uid != node_.uid &&
            !succeeded(::chown(path_.c_str(), node_.uid, -1), fmt::format("owner {}", node_.uid))) {
            mode_ &= ~S_ISUID;
        }
    }

    bool set_xattr(const std::string& name, const std::string& value) {
        const std::string what = "the attribute " + quote(name);
        return succeeded(::setxattr(path_.c_str(), name.c_str(), value.data(), value.size(), 0),
                         what);
    }

    void set_xattrs() {
        Xattrs wanted = node_.xattrs;
        for (const auto& [name, value] : xattrs_of(path_)) {
            if (const auto found = wanted.find(name); found != wanted.end()) {
                if (found->second == value) {
                    wanted.erase(found);
                }
            } else if (!is_label(name)) {
                const std::string what = "the absence of the attribute " + quote(name);
                succeeded(::removexattr(path_.c_str(), name.c_str()), what);
            }
        }
        // Last, since it may take away the right to set the others.
        const auto acl = wanted.extract(kAccessAcl);
        for (const auto& [name, value] : wanted) {
            set_xattr(name, value);
        }
        if (acl && !set_xattr(acl.key(), acl.mapped())) {
            treat_group_as_others();
        }
    }

    int file_;
    std::string path_;
    const Node& node_;
    mode_t mode_ = node_.mode & ALLPERMS;
    std::vector<std::string> missed_;
};

}  // namespace

bool has_attributes(int file, const Node& node) {
    const struct stat status = stat_of(file);
    if (status.st_mode != node.mode || status.st_uid != node.uid || status.st_gid != node.gid ||
        !same_time(status.st_mtim, node.mtime)) {
        return false;
    }
    Xattrs xattrs = xattrs_of(descriptor_path(file));
    std::erase_if(xattrs, [&](const auto& xattr) {
        return is_label(xattr.first) && !node.xattrs.contains(xattr.first);
    });
    return xattrs == node.xattrs;
}

std::vector<std::string> apply_attributes(int file, const Node& node) {
    return Applier(file, node).apply();
}

}  // namespace qufs::cli
